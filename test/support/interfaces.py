"""A real action type, for the probe alone: the nodes must do without an action's package.

The PyPI builds of ROS 2 have none, so ROS's generators write one, which is kept for the next time.
"""

import ctypes
import hashlib
import json
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

PACKAGE, PREFIX = "errand_msgs", Path(sys.prefix)
KEPT = Path(__file__).parents[2] / "build"
USED = ("action_msgs", "builtin_interfaces", "service_msgs", "unique_identifier_msgs")
MIDDLEWARES = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
LIBRARY = f"{PACKAGE}_s__rosidl_typesupport_c.so"
GENERATORS = {
    "rosidl_generator_type_description": ("generate_type_hash",),
    "rosidl_generator_c": ("generate_c",),
    MIDDLEWARES[0]: ("generate_typesupport_fastrtps_c",),
    MIDDLEWARES[1]: ("generate_c",),
    "rosidl_typesupport_c": ("generate_c", MIDDLEWARES),
    "rosidl_generator_py": ("generate_py", ["rosidl_typesupport_c"]),
}


@cache
def action_type():
    with suppress(ImportError):
        return import_module("tf2_msgs.action").LookupTransform
    key = hashlib.sha256(Path(__file__).read_bytes() + str(PREFIX).encode()).hexdigest()[:12]
    kept = KEPT / f"{PACKAGE}-{key}"
    KEPT.mkdir(parents=True, exist_ok=True)
    if not kept.is_dir():
        with tempfile.TemporaryDirectory(dir=kept.parent) as scratch:
            _generate(Path(scratch, "built"))
            _compile(Path(scratch, "built"))
            with suppress(OSError):  # Another worker was quicker.
                Path(scratch, "built").rename(kept)
    # ROS asks for each middleware's library by name, and finds those that are loaded.
    for library in (kept / PACKAGE / LIBRARY, *kept.glob("lib*.so")):
        ctypes.CDLL(library)
    sys.path.append(str(kept))
    return import_module(f"{PACKAGE}.action").Errand


def _generate(folder):
    share, code = folder / "share", folder / PACKAGE
    (share / "action").mkdir(parents=True)
    (share / "action/Errand.action").write_text("bool goal\n---\nbool result\n---\nbool feedback\n")
    convert = import_module("rosidl_adapter.action").convert_action_to_idl
    convert(share, PACKAGE, Path("action/Errand.action"), share / "action")
    (code / "msg").mkdir(parents=True)
    for generator, (function, *more) in GENERATORS.items():
        templates = PREFIX / "share" / generator / "resource"
        arguments = {
            "package_name": PACKAGE,
            "output_dir": str(share if generator.endswith("description") else code),
            "template_dir": str(templates),
            "idl_tuples": [f"{share}:action/Errand.idl"],
            "ros_interface_files": [str(share / "action/Errand.action")],
            "type_description_tuples": [f"action/Errand.idl:{share}/action/Errand.json"],
            "include_paths": [f"{used}:{PREFIX / 'share' / used}" for used in USED],
            "ros_interface_dependencies": [],
            "target_dependencies": [],
        }
        (file := folder / "arguments.json").write_text(json.dumps(arguments))
        getattr(import_module(generator), function)(str(file), *more)
        # Two generators write a file of this name.
        for source in code.glob("action/detail/errand__type_support.c"):
            source.rename(source.with_stem(generator))
        for template in templates.glob("*visibility_control.h.in"):
            text = template.read_text().replace("@PROJECT_NAME@", PACKAGE)
            text = text.replace("@PROJECT_NAME_UPPER@", PACKAGE.upper())
            (code / "msg" / template.stem).write_text(text)


def _compile(folder):
    code, include, lib = folder / PACKAGE, PREFIX / "include", PREFIX / "lib"
    includes = [
        folder,
        sysconfig.get_path("include"),
        np.get_include(),
        include,
        *include.iterdir(),
    ]
    parts = ["rosidl_generator_c", "rosidl_generator_py", "rosidl_typesupport_c", *MIDDLEWARES]
    needed = [f"{used}__{part}" for used in USED for part in parts]
    needed += [*MIDDLEWARES, "rosidl_runtime_c", "rcutils", "fastcdr", "stdc++"]
    command = ["cc", "-shared", "-fPIC", "-w", *(f"-I{each}" for each in includes)]
    command += [*code.rglob("*.c"), *code.rglob("*.cpp"), f"-L{lib}", f"-Wl,-rpath,{lib}"]
    command += [*(f"-l{name}" for name in needed)]
    subprocess.run([*command, f"-Wl,-soname,{LIBRARY}", "-o", code / LIBRARY], check=True)
    for name in (f"lib{PACKAGE}__{middleware}.so" for middleware in MIDDLEWARES):
        alias = ["cc", "-shared", "-Wl,--no-as-needed", code / LIBRARY, f"-Wl,-soname,{name}"]
        subprocess.run([*alias, "-o", folder / name], check=True)
    (code / "__init__.py").touch()
