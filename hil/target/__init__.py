"""What runs on the target to install a bundle. It uses only the standard library."""
