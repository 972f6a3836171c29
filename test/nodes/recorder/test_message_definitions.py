from barrier_ros.nodes.recorder.message_definitions import message_definition

RULE = "=" * 80


def install(prefix, monkeypatch, files):
    for name, text in files.items():
        package, file = name.split("/")
        path = prefix / "share" / package / "msg" / file
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix))


def test_each_dependency_follows_once(tmp_path, monkeypatch):
    root = "# Not aType here\nWheel[<=4] wheels\nparts/Hub hub\nuint8 MAX=3\nstring<=5 name\n"
    files = {"cart/Cart.msg": root, "cart/Wheel.msg": "parts/Hub hub", "parts/Hub.msg": "bool on"}
    install(tmp_path, monkeypatch, files)
    assert message_definition("cart/msg/Cart") == (
        "ros2msg",
        f"{root}\n{RULE}\nMSG: cart/Wheel\nparts/Hub hub\n{RULE}\nMSG: parts/Hub\nbool on",
    )


def test_idl_stands_in_for_a_missing_msg_file(tmp_path, monkeypatch):
    root = '#include "cart/msg/Wheel.idl"\nmodule cart {};'
    install(tmp_path, monkeypatch, {"cart/Cart.idl": root, "cart/Wheel.idl": "wheel"})
    assert message_definition("cart/msg/Cart") == (
        "ros2idl",
        f"{RULE}\nIDL: cart/msg/Cart\n{root}\n{RULE}\nIDL: cart/msg/Wheel\nwheel",
    )
    assert message_definition("cart/msg/Absent") == ("unknown", "")
