"""Builds tf2_msgs/msg/TFMessage into an environment with the PyPI builds of ROS 2, which lack it.

    python -m barrier_ros.demo.build_tf2_msgs

ROS's own generators write the code, so the type has its real hash and talks to real nodes.
They are called directly: the wheels' CMake files name paths of the machine that built them.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import import_module, invalidate_caches
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from barrier_ros.errors import BarrierError

_PACKAGE = "tf2_msgs"
_DEFINITION = "geometry_msgs/TransformStamped[] transforms\n"
_DEPENDENCIES = ("geometry_msgs", "std_msgs", "builtin_interfaces")
_MIDDLEWARES = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
_DISPATCH = "rosidl_typesupport_c"
# These are each generator's function, and its arguments after the file of settings.
_GENERATORS = {
    "rosidl_generator_type_description": ("generate_type_hash",),
    "rosidl_generator_c": ("generate_c",),
    "rosidl_typesupport_fastrtps_c": ("generate_typesupport_fastrtps_c",),
    "rosidl_typesupport_introspection_c": ("generate_c",),
    _DISPATCH: ("generate_c", _MIDDLEWARES),
    "rosidl_generator_py": ("generate_py", [_DISPATCH]),
}
_PREFIX = Path(sys.prefix)


def ensure_tf2_msgs() -> bool:
    """Build and install tf2_msgs if it is missing, and return whether it was built."""
    if find_spec(_PACKAGE):
        return False
    if not (_PREFIX / "share" / "geometry_msgs").is_dir():
        raise BarrierError("tf2_msgs is missing: install it from ROS, or install barrier_ros[ros]")
    compilers = os.environ.get("CC", "cc"), os.environ.get("CXX", "c++")
    headers = Path(sysconfig.get_path("include"))
    if not (all(map(shutil.which, compilers)) and (headers / "Python.h").is_file()):
        raise BarrierError("building tf2_msgs needs a compiler: apt install g++ python3-dev")
    with tempfile.TemporaryDirectory(prefix="barrier_ros-") as name:
        folder = Path(name)
        _generate(folder)
        library = _compile(folder, compilers, headers)
        try:
            _install(folder, library)
        except OSError as error:
            raise BarrierError(f"cannot install tf2_msgs into {_PREFIX}: {error}") from None
    invalidate_caches()
    return True


def _generate(folder: Path) -> None:
    share, code = folder / "share", folder / _PACKAGE
    (share / "msg").mkdir(parents=True)
    (share / "msg" / "TFMessage.msg").write_text(_DEFINITION)
    convert = import_module("rosidl_adapter.msg").convert_msg_to_idl
    convert(share, _PACKAGE, Path("msg/TFMessage.msg"), share / "msg")
    for generator, (function, *more) in _GENERATORS.items():
        templates = _PREFIX / "share" / generator / "resource"
        arguments = {
            "package_name": _PACKAGE,
            "output_dir": str(share if generator.endswith("description") else code),
            "template_dir": str(templates),
            "idl_tuples": [f"{share}:msg/TFMessage.idl"],
            "ros_interface_files": [str(share / "msg" / "TFMessage.msg")],
            "type_description_tuples": [f"msg/TFMessage.idl:{share}/msg/TFMessage.json"],
            "include_paths": [f"{name}:{_PREFIX / 'share' / name}" for name in _DEPENDENCIES],
            "ros_interface_dependencies": [],
            "target_dependencies": [],
        }
        (file := folder / "arguments.json").write_text(json.dumps(arguments))
        getattr(import_module(generator), str(function))(str(file), *more)
        for template in templates.glob("*visibility_control.h.in"):
            text = template.read_text().replace("@PROJECT_NAME@", _PACKAGE)
            text = text.replace("@PROJECT_NAME_UPPER@", _PACKAGE.upper())
            (code / "msg" / template.stem).write_text(text)


def _compile(folder: Path, compilers: tuple[str, str], headers: Path) -> Path:
    """Compile one library, which replaces all those that a ROS build would make."""
    includes = [folder, headers, np.get_include(), _PREFIX / "include"]
    includes += sorted((_PREFIX / "include").iterdir())
    flags = ["-O2", "-fPIC", "-w", *(f"-I{each}" for each in includes)]
    objects = []
    for source in sorted((folder / _PACKAGE).rglob("*.c*")):
        objects.append(f"{source}.o")
        compiler = [compilers[0]] if source.suffix == ".c" else [compilers[1], "-std=c++17"]
        _run([*compiler, *flags, "-c", str(source), "-o", objects[-1]])
    parts = ["rosidl_generator_c", "rosidl_generator_py", _DISPATCH, *_MIDDLEWARES]
    needed = [f"{name}__{part}" for name in _DEPENDENCIES for part in parts]
    needed += [_DISPATCH, *_MIDDLEWARES, "rosidl_runtime_c", "rcutils", "fastcdr"]
    library = folder / f"lib{_PACKAGE}__{_DISPATCH}.so"
    linking = [f"-L{_PREFIX / 'lib'}", *(f"-l{name}" for name in needed)]
    _run([compilers[1], "-shared", *objects, *linking, "-o", str(library)])
    return library


def _run(command: list[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise BarrierError(f"building tf2_msgs failed: {done.stderr.strip()[:1000]}")


def _install(folder: Path, library: Path) -> None:
    installed = Path(shutil.copy(library, _PREFIX / "lib"))
    for middleware in _MIDDLEWARES:
        link = installed.with_name(f"lib{_PACKAGE}__{middleware}.so")
        link.unlink(missing_ok=True)
        link.symlink_to(installed.name)
    shutil.copytree(folder / "share", _PREFIX / "share" / _PACKAGE, dirs_exist_ok=True)
    # The Python package is installed last and atomically, as it shows that the rest is there.
    packages = Path(sysconfig.get_path("platlib"))
    staged = packages / f".{_PACKAGE}-{os.getpid()}"
    (staged / "msg").mkdir(parents=True)
    for module in (folder / _PACKAGE / "msg").glob("*.py"):
        shutil.copy(module, staged / "msg")
    (staged / "__init__.py").touch()
    extension = staged / f"{_PACKAGE}_s__{_DISPATCH}.so"
    extension.symlink_to(os.path.relpath(installed, staged))
    staged.rename(packages / _PACKAGE)


if __name__ == "__main__":
    try:
        print(f"tf2_msgs is {'built' if ensure_tf2_msgs() else 'already there'}")
    except BarrierError as failure:
        sys.exit(failure.line)
