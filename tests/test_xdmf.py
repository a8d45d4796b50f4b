"""Each attribute of an XDMF file that could change the mesh is obeyed, or refused by name."""

import numpy as np
import pytest
from mesh_files import fuzz, sizes

from dolfinx_bounds.errors import InputError
from dolfinx_bounds.meshes.body import make_body
from dolfinx_bounds.meshes.xdmf import read_xdmf

pytestmark = pytest.mark.serial

#: The nodes 0, 1 and 2 make a triangle of area 1, and the nodes 1, 2 and 3 one of area 5.
COORDINATES = [0, 0, 2, 0, 0, 1, 4, 4]
POINTS = '<DataItem Dimensions="4 2">0 0 2 0 0 1 4 4</DataItem>'
TAGS = '<Attribute Name="t" Center="Cell"><DataItem Dimensions="1">7</DataItem></Attribute>'
GRID = f"""<Grid>
<Topology TopologyType="Triangle"><DataItem Dimensions="1 3">1 2 3</DataItem></Topology>
<Geometry GeometryType="XY">{POINTS}</Geometry>
{TAGS}
</Grid>"""
FILE = f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>\n{GRID}\n</Domain></Xdmf>'


def read(folder, old, new):
    assert old in FILE
    return sizes(make_body(read_xdmf(FILE.replace(old, new).encode(), folder)))[0]


def binary(attributes):
    return f'<DataItem Format="Binary" Dimensions="4 2" {attributes}>x.bin</DataItem>'


@pytest.mark.parametrize(
    "old, new, area",
    [
        ("<Grid>", '<Grid GridType="Uniform"><Information Name="a" Value="b"/>', 5),
        ('"Triangle"', '"Triangle" BaseOffset="1"', 1),
        ('"Triangle"><DataItem Dimensions="1 3">', '"Mixed" BaseOffset="1"><DataItem Dimensions="4">4 ', 1),
        ('Dimensions="4 2"', 'Dimensions="8"', 5),
        ('Center="Cell"', 'Center="cell"', 5),
    ],
)
def test_attributes_that_are_obeyed(tmp_path, old, new, area):
    assert read(tmp_path, old, new) == {"7": area}


@pytest.mark.parametrize(
    "attributes, dtype, margin",
    [("", "f4", 0), ('Endian="BIG" Precision="8" Seek="3"', ">f8", 3), ('NumberType="UChar"', "u1", 0)],
)
def test_binary_arrays(tmp_path, attributes, dtype, margin):
    (tmp_path / "x.bin").write_bytes(b"x" * margin + np.array(COORDINATES, dtype).tobytes() + b"x" * margin)
    assert read(tmp_path, POINTS, binary(attributes)) == {"7": 5}


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"Triangle"', '"Triangle" Order="0 2 1"', "attribute Order"),
        ('"Triangle"', '"Triangle" NumberOfElements="2"', "NumberOfElements"),
        ('"Triangle"', '"Triangle" NodesPerElement="6"', "3 nodes each"),
        ('"Triangle"', '"Triangle" Type="Polyline"', "differ"),
        ('"Triangle"><DataItem Dimensions="1 3">', '"Mixed"><DataItem>2 3 1 2 4 ', "polyline"),
        ('"XY"', '"X_Y"', 'GeometryType "X_Y"'),
        ('"XY"', '"XYZ"', "3 coordinates"),
        ('"XY"', '"XY" Units="mm"', "attribute Units"),
        ('"XY"', '"XY" Origin="1 0"', "Origin"),
        ('"4 2"', '"4 2" Format="TIFF"', 'Format "TIFF"'),
        ('"4 2"', '"4 2" Major="Column"', "attribute Major"),
        ('"4 2"', '"4 2" Type="Function"', "one plain DataItem"),
        ('"4 2"', '"999999999 2"', "cannot be read"),
        (POINTS, POINTS * 2, "one plain DataItem"),
        (POINTS, binary('Compression="Zlib"'), "Zlib"),
        (POINTS, binary('NumberType="Short"'), "Short"),
        (TAGS, TAGS * 2, 'named "t"'),
        (TAGS, '<Topology TopologyType="Triangle"/>', "more than one Topology"),
        (TAGS, "<Transform/>", "element Transform"),
        (TAGS, '<xi:include href="more.xdmf"/>', "more.xdmf"),
        (GRID, f'{GRID}<xi:include href="more.xdmf"/>', "xi:include"),
        (GRID, f'{GRID}<Grid GridType="Collection">{GRID}</Grid>', "Collection"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, old, new)


def test_damaged_files(tmp_path):
    words = b"Mixed Polyline Type BaseOffset Seek Format Grid Topology DataItem Geometry".split()
    fuzz(lambda data: read_xdmf(data, tmp_path), FILE.encode(), words)
