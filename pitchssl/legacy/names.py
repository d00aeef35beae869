"""The modules and names of earlier releases. Each is looked up where it lives now, when it is asked for."""

from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

from pitchssl.legacy.table import HOMES, RENAMED


class OldNames:
    """A finder for `sys.meta_path`, and the loader of the modules that are gone."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "pitchssl" or (module not in HOMES and module not in RENAMED):
            return None
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _LoaderWithOldNames(name, spec.origin)
            return spec
        is_package = any(other.startswith(f"{module}.") for other in HOMES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Forwarding(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs."""
        code = f"import runpy; runpy.run_module({_homes(name)[0]!r}, run_name='__main__', alter_sys=True)"
        return compile(code, name, "exec")


class _Forwarding(ModuleType):
    """Reads and sets the names that it lacks in the modules that have them now."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [name for name in dir(self) if not name.startswith("_")]
        if found := self._find(name):
            return getattr(*found)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        found = None if name in vars(self) or isinstance(value, ModuleType) else self._find(name)
        home, name = found or (self, name)
        vars(home)[name] = value

    def __dir__(self) -> list[str]:
        return [name for home in self._modules() for name in (*vars(home), *_renamed(home)) if name.isidentifier()]

    def _find(self, name: str) -> tuple[ModuleType, str] | None:
        for home in () if name.startswith("__") else self._modules():
            if (new_name := _renamed(home).get(name, name)) in vars(home):
                return home, new_name
        return None

    def _modules(self) -> Any:
        yield self
        yield from map(import_module, _homes(self.__name__))


class _LoaderWithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for old, new in _renamed(module).items():
            path, _, argument = old.partition(":")
            class_name, _, member = path.rpartition(".")
            owner = getattr(module, class_name) if class_name else module
            if argument:
                setattr(owner, member, _with_old_argument(vars(owner)[member], argument, new))
            elif class_name:
                setattr(owner, member, property(new) if callable(new) else _Alias(new))
        module.__class__ = _Forwarding


class _Alias:
    """An attribute or a method under its old name."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type) -> Any:
        return getattr(owner, self.name, self) if instance is None else getattr(instance, self.name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self.name, value)


def _with_old_argument(function: Any, old: str, new: str) -> Any:
    if isinstance(function, classmethod):
        return classmethod(_with_old_argument(function.__func__, old, new))

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **{new if name == old else name: value for name, value in keywords.items()})

    vars(call)["old_arguments"] = getattr(function, "old_arguments", {}) | {old: new}
    return call


def _homes(module: str) -> list[str]:
    return [f"pitchssl.{home}" for home in HOMES.get(module.partition(".")[2], "").split()]


def _renamed(module: ModuleType) -> dict[str, Any]:
    return RENAMED.get(module.__name__.partition(".")[2], {})
