"""The `jaxassess` command. It stands outside the package so that it can report a failure to import it."""

import sys
import traceback


def main() -> None:
    try:
        from jaxassess import cli
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception:
        traceback.print_exc()
        print("jaxassess could not start. Install it again, or allow it more memory.", file=sys.stderr)
        sys.exit(3)  # Python's own status, 1, would say "did not converge".
    cli.main()
