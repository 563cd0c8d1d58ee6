"""Errors that name their cause."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

_MAX_NAMES_LISTED = 20


class MissingExtraError(ValueError, ImportError):
    """A feature needs one of the package's extras."""


class UnknownOptionError(ValueError, TypeError):
    """TorchRL offers an environment options of its own, and drops those that Python's usual `TypeError` names."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> ValueError:
    """The error for a name that is not among the valid ones, with the nearest of them."""
    names = list(valid)
    by_lower_case = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(names[:_MAX_NAMES_LISTED])
    if len(names) > _MAX_NAMES_LISTED:
        listed += ", …"
    return ValueError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed or '(none)'}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        requirements = _requirements(extra)
        if not requirements:
            requirements = [module.partition(".")[0]]
        packages = " ".join(f'"{requirement}"' for requirement in requirements)
        raise MissingExtraError(
            f"This needs {module}, from building-env's {extra} extra. Install it with: pip install {packages} "
            f'(or, in a clone, pip install ".[{extra}]")'
        ) from error


def _requirements(extra: str) -> list[str]:
    """The packages of an extra. Advice that names them works however building-env itself was installed."""
    from importlib import metadata

    requirements = []
    for distribution in metadata.distributions(name="building-env"):
        for line in distribution.requires or ():
            requirement = line.partition(";")[0].strip()
            if f'extra == "{extra}"' in line and requirement not in requirements:
                requirements.append(requirement)
    return requirements
