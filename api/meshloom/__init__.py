"""Plan routes and channels for a multi-radio mesh. See docs/python-api.md."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from meshloom._api import InputError, Plan, Scenario, Simulation, Verdict, check, load, plan, simulate

__all__ = ["InputError", "Plan", "Scenario", "Simulation", "Verdict", "check", "load", "plan", "simulate"]


def __getattr__(name: str) -> object:
    # The command line lives in this package too, and should not wait for the planner's imports.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from meshloom import _api

    return getattr(_api, name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
