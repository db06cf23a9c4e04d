"""What is observed. Each type of observation has one model, which gives its value and partials."""
