"""Makes the ready meshes in this folder: ./run python meshes/make_meshes.py

The Gmsh files need `pip install gmsh`, which nothing else in the project does. Pass --netgen-only or --gmsh-only to
make one family.
"""

import sys
from pathlib import Path

HERE = Path(__file__).parent


def netgen_meshes():
    from netgen import occ

    ball = occ.Sphere((0, 0, 0), 1)
    ball.faces.name = "surface"
    save(ball, 3, 0.16, "droplet.vol.gz")

    disc = occ.Circle((0, 0), 1).Face()
    disc.edges.name = "rim"
    save(disc, 2, 0.125, "disc.vol.gz")

    cell, particle = occ.Box((0, 0, 0), (1, 1, 1)), occ.Sphere((0.5, 0.5, 0.5), 0.15)
    cell.faces.name = "sides"
    cell.faces.Min(occ.Z).name, cell.faces.Max(occ.Z).name = "bottom", "top"
    cell.WriteStep(str(HERE / "cell.step"))
    particle.faces.name, particle.faces.maxh = "particle", 0.05
    save(cell - particle, 3, 0.12, "colloid.vol.gz")


def save(shape, dimension, cell_size, name):
    from netgen import occ

    mesh = occ.OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=cell_size)
    mesh.SetGeometry(None)
    mesh.Save(str(HERE / name))


def gmsh_meshes():
    """Write one cell between two plates in each of the ways that Gmsh can, and some meshes that are of no use."""
    import gmsh

    def write(name, dimension=3, *, version=4.1, binary=0, order=1, recombine=0, mesh_dimension=None, save_all=0):
        gmsh.clear()
        if dimension == 3:
            gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        else:
            gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        bottom, top = (5, 6) if dimension == 3 else (1, 3)
        gmsh.model.addPhysicalGroup(dimension - 1, [bottom], 11, "plaque inférieure")
        gmsh.model.addPhysicalGroup(dimension - 1, [top], 12, "top plate")
        # A reversed entity is saved with a negative tag.
        gmsh.model.addPhysicalGroup(dimension - 1, [-bottom, top], 13, "plates")
        gmsh.model.addPhysicalGroup(dimension, [1], 1, "liquid crystal")
        size = 0.4 if dimension == 3 else 0.2
        options = {"MeshSizeMin": size, "MeshSizeMax": size, "RecombineAll": recombine, "SaveAll": save_all}
        for option, value in {**options, "MshFileVersion": version, "Binary": binary}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(mesh_dimension or dimension)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(HERE / f"{name}.msh"))

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    write("cell")
    write("gmsh_variants/binary", binary=1)
    write("gmsh_variants/v2", version=2.2)
    write("gmsh_variants/v2_binary", version=2.2, binary=1)
    write("gmsh_variants/second_order", order=2, binary=1)
    write("gmsh_variants/save_all", save_all=1)
    write("gmsh_variants/flat", 2, version=2.2)
    write("gmsh_variants/quadrilaterals", 2, recombine=1)
    write("gmsh_variants/surface_only", mesh_dimension=2)
    gmsh.finalize()


if __name__ == "__main__":
    if "--gmsh-only" not in sys.argv:
        netgen_meshes()
    if "--netgen-only" not in sys.argv:
        gmsh_meshes()
