"""What a mesh file says beyond its cells reaches the draft, the case file and the result."""

import math

import pytest
from mesh_files import SQUARE, msh, write

import dolfinx_bounds as db
from dolfinx_bounds.cases.case import read_case
from dolfinx_bounds.cases.summary import describe
from dolfinx_bounds.cli import main
from dolfinx_bounds.meshes.reading import read_body

#: The section of a pipe of length 1, from r = 1 to r = 2.
PIPE = "*NODE\n1,1,0\n2,2,0\n3,2,1\n4,1,1\n*ELEMENT,TYPE=DCAX4\n1,1,2,3,4\n*NSET,NSET=hot\n1,4\n*NSET,NSET=cold\n2,3\n"
CASE = """
[materials.any]
conductivity = 1
[boundaries.hot]
temperature = 1
[boundaries.cold]
temperature = 0
[outputs.flow]
quantity = "conductance"
between = ["hot", "cold"]
"""


def case(folder, mesh, top="", rest=CASE):
    write(folder / "mesh", mesh)
    return write(folder / "case.toml", f'mesh = "mesh"\n{top}\n{rest}')


def test_axisymmetric_elements_are_not_solved_as_planar(shared_tmp):
    with pytest.raises(db.InputError, match="Write axisymmetric = true"):
        read_case(case(shared_tmp, PIPE, "axisymmetric = false"))
    with pytest.raises(db.InputError, match="Give axisymmetric=True"):
        db.HeatProblem(db.io.read_mesh(shared_tmp / "mesh"), conductivity=1)
    assert "\naxisymmetric = true" in describe(read_body(shared_tmp / "mesh"), None, ["mesh"])
    found = read_case(case(shared_tmp, PIPE, "axisymmetric = true"))
    assert found.size == "The section measures 1 × 1 m."
    bound = db.certify(found.problem, db.Conductance("hot", "cold"))
    assert bound.lower <= 2 * math.pi / math.log(2) <= bound.upper < 9.5


@pytest.mark.serial
@pytest.mark.parametrize(
    "top, size, warned",
    [("", "499 × 1", True), ('length_unit = "m"', "499 × 1", False), ('length_unit = "mm"', "0.499 × 0.001", False)],
)
def test_the_result_shows_the_size(tmp_path, capsys, top, size, warned):
    plate = PIPE.replace("DCAX4", "DC2D4").replace("2,2,0\n3,2,1", "2,500,0\n3,500,1")
    assert main(["run", str(case(tmp_path, plate, top))]) == 0
    out, err = capsys.readouterr()
    assert f"The body measures {size} m." in out and ("no length_unit" in err) == warned


@pytest.mark.serial
def test_a_mesh_of_entities_takes_one_material_of_any_name(tmp_path):
    rest = CASE.replace("boundaries.hot", "boundaries.1").split("[boundaries.cold]")[0]
    rest += '[outputs.mean]\nquantity = "mean_temperature"\non = "any"\n'
    elements = [(1, 0, (1, 2)), (3, 0, (1, 2, 3, 4))]
    assert read_case(case(tmp_path, msh(SQUARE, elements), rest=rest)).warning is None
    with pytest.raises(db.InputError, match="matches no facet group.*Mesh.SaveAll"):
        read_case(case(tmp_path, msh(SQUARE, elements, [(1, 1, "hot")]), rest=rest))


@pytest.mark.serial
@pytest.mark.parametrize("name", [r"meshes\new.msh", r"meshes\top.msh", r"\rod.msh", r"meshes\wall.msh"])
def test_a_backslash_in_a_path_is_pointed_at(tmp_path, name):
    with pytest.raises(db.InputError, match=r"Write paths with / and not \\"):
        read_case(write(tmp_path / "case.toml", f'mesh = "{name}"\n{CASE}'))
