"""Runs the program that grcc has made of the lab: python -m THIS PROGRAM [its flags]."""

import runpy
import signal
import sys


def main() -> None:
    # Until the program has its own handler, Ctrl-C would end it with its threads running.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.argv = sys.argv[1:]
    program = runpy.run_path(sys.argv[0])
    stop = program["lab"].stop

    def stop_once(flowgraph: object) -> None:
        # A second Ctrl-C would enter that handler again, and hang there.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        stop(flowgraph)
        # Qt forgets a call to quit that comes before its event loop has started.
        program["Qt"].QTimer.singleShot(0, program["Qt"].QApplication.quit)

    program["lab"].stop = stop_once
    program["main"]()


if __name__ == "__main__":
    main()
