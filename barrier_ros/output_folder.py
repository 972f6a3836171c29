"""Writes the certificate and the report into the output folder."""

from pathlib import Path

from barrier_ros.files import write_atomically, writing_to

CERTIFICATE_FILE = "certificate.onnx"
REPORT_FILE = "report.html"
_KEPT_REPORT_FILE = "certificate-report.html"


def write_output(folder: Path, certificate: bytes | None, report: bytes) -> None:
    """Write the `report`, and the `certificate` if there is one, into `folder`.

    An earlier certificate stays until the new one is in place, and so does a copy of its report.
    """
    path, kept_report = folder / REPORT_FILE, folder / _KEPT_REPORT_FILE
    with writing_to(folder):
        if (folder / CERTIFICATE_FILE).exists() and path.exists() and not kept_report.exists():
            write_atomically(kept_report, path.read_bytes())
        write_atomically(path, report)
        if certificate is not None:
            write_atomically(folder / CERTIFICATE_FILE, certificate)
            kept_report.unlink(missing_ok=True)
