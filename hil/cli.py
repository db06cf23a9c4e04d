from ground_sim.cli.app import app


def main() -> None:
    app()
