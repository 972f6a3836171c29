"""A real action type, for the probe alone: the nodes must do without an action's package.

The PyPI builds of ROS 2 have none, so ROS's generators write one, which is kept for the next time.
"""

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
from support.ros import COUNTS_LOSSES

PACKAGE, PREFIX = "errand_msgs", Path(sys.prefix)
KEPT = Path(__file__).parents[2] / "build"
USED = ("action_msgs", "builtin_interfaces", "service_msgs", "unique_identifier_msgs")
MIDDLEWARE = f"rosidl_typesupport_{'fastrtps' if COUNTS_LOSSES else 'introspection'}_c"
GENERATORS = {
    "rosidl_generator_type_description": ("generate_type_hash",),
    "rosidl_generator_c": ("generate_c",),
    MIDDLEWARE: ("generate_typesupport_fastrtps_c" if COUNTS_LOSSES else "generate_c",),
    "rosidl_typesupport_c": ("generate_c", [MIDDLEWARE]),
    "rosidl_generator_py": ("generate_py", ["rosidl_typesupport_c"]),
}


@cache
def action_type():
    with suppress(ImportError):
        return import_module("tf2_msgs.action").LookupTransform
    key = hashlib.sha256(
        Path(__file__).read_bytes() + f"{PREFIX}{MIDDLEWARE}".encode()
    ).hexdigest()[:12]
    kept = KEPT / f"{PACKAGE}-{key}"
    KEPT.mkdir(parents=True, exist_ok=True)
    if not kept.is_dir():
        with tempfile.TemporaryDirectory(dir=kept.parent) as scratch:
            _generate(Path(scratch, "built"))
            _compile(Path(scratch, "built"))
            with suppress(OSError):  # Another worker was quicker.
                Path(scratch, "built").rename(kept)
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
    parts = ["rosidl_generator_c", "rosidl_generator_py", "rosidl_typesupport_c", MIDDLEWARE]
    needed = [f"{used}__{part}" for used in USED for part in parts]
    needed += [MIDDLEWARE, "rosidl_runtime_c", "rcutils", "fastcdr", "stdc++"]
    command = ["cc", "-shared", "-fPIC", "-w", *(f"-I{each}" for each in includes)]
    command += [*code.rglob("*.c"), *code.rglob("*.cpp"), f"-L{lib}", f"-Wl,-rpath,{lib}"]
    command += [*(f"-l{name}" for name in needed)]
    subprocess.run([*command, "-o", code / f"{PACKAGE}_s__rosidl_typesupport_c.so"], check=True)
    (code / "__init__.py").touch()
