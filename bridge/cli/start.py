"""The start of `carve-bridge`. It imports nothing first, so that an early Ctrl-C shows no traceback."""


def main() -> None:
    try:
        from bridge.cli.main import main as run

        run()
    except KeyboardInterrupt:
        raise SystemExit(130) from None
