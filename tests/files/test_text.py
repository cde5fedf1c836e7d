"""Bytes to text."""

import pytest

from coretree.errors import InputError
from coretree.inputs.text import read_text
from coretree.tools.topology.load import load_blueprint
from support import write


@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_in_every_encoding(encoding, mark, tmp_path):
    path = write(tmp_path, "n.txt", f"{mark}Zürich 東京\r\nend\r".encode(encoding))
    assert read_text(path) == "Zürich 東京\nend\n"


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"], ids=["bare", "marked"])
def test_another_encoding_is_refused_at_its_first_byte(mark, tmp_path):
    with pytest.raises(InputError, match="line 2: byte 0xfc is not UTF-8: save the file as UTF-8"):
        read_text(write(tmp_path, "n.txt", mark + "Oslo\nZürich".encode("latin-1")))


def test_xml_may_declare_another(tmp_path):
    text = '<?xml version="1.0" encoding="ISO-8859-1"?><graphml><graph><node id="Zürich"/></graph></graphml>'
    (router,) = load_blueprint(str(write(tmp_path, "n.graphml", text.encode("latin-1")))).routers
    assert router.name == "Zürich"
