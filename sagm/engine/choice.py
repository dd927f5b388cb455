"""Opening an engine by name. Each is imported only when it is chosen."""

from sagm.engine.interface import Engine


def open_engine(name: str) -> Engine:
    if name == "stanli":
        from sagm.engine.interpreter import StanliEngine

        return StanliEngine()
    from sagm.engine.cmdstan import CmdStanEngine

    return CmdStanEngine()
