"""Makes the ready meshes in this folder: ./run python meshes/make_meshes.py

The Gmsh files need `pip install gmsh`, which nothing else in the project does. Pass --netgen-only or --gmsh-only to
make one family.
"""

import gzip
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

    def write_layers(name, dimension, size, *, order=1, partitions=0, **options):
        """Liquid crystal under a layer of glass, periodic in x."""
        gmsh.clear()
        model, occ = gmsh.model, gmsh.model.occ
        if dimension == 3:
            layers = occ.addBox(0, 0, 0, 1, 0.5, 1), occ.addBox(0, 0, 1, 1, 0.5, 0.5)
        else:
            layers = occ.addRectangle(0, 0, 0, 1, 1), occ.addRectangle(0, 1, 0, 1, 0.5)
        occ.fragment([(dimension, layers[0])], [(dimension, layers[1])])
        occ.synchronize()

        def faces(axis, position):
            centres = {tag: occ.getCenterOfMass(dimension - 1, tag) for _, tag in model.getEntities(dimension - 1)}
            found = [tag for tag, centre in centres.items() if abs(centre[axis] - position) < 1e-6]
            return sorted(found, key=lambda tag: centres[tag][dimension - 1])

        model.mesh.setPeriodic(
            dimension - 1, faces(0, 1), faces(0, 0), [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
        )
        bottom, interface, top = (faces(dimension - 1, height) for height in (0, 1, 1.5))
        surfaces = {"bottom": [-bottom[0]], "plates": bottom + interface, "top": top}
        for tag, (group, members) in enumerate({**surfaces, "left": faces(0, 0), "right": faces(0, 1)}.items(), 1):
            model.addPhysicalGroup(dimension - 1, members, tag, group)
        for tag, (group, members) in enumerate({"lc": [1], "glass": [2], "cell": [1, 2]}.items(), 1):
            model.addPhysicalGroup(dimension, members, tag, group)
        plain = {"MshFileVersion": 4.1, "Binary": 0, "SaveParametric": 0, "RecombineAll": 0, "SaveAll": 0}
        plain |= {"PartitionCreateGhostCells": 1, "PartitionOldStyleMsh2": 1, "PartitionSplitMeshFiles": 0}
        for option, value in {**plain, "MeshSizeMin": size, "MeshSizeMax": size, **options}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        model.mesh.generate(dimension)
        model.mesh.setOrder(order)
        if partitions:
            model.mesh.partition(partitions)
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
    write_layers("layered_cell", 2, 0.125)
    for name, options in {
        "v1": {"MshFileVersion": 1},
        "v2_parametric_binary": {"MshFileVersion": 2.2, "SaveParametric": 1, "Binary": 1},
        "v2_partitioned": {"MshFileVersion": 2.2, "partitions": 3},
        "v3_parametric": {"MshFileVersion": 3, "SaveParametric": 1},
        "v3_parametric_binary": {"MshFileVersion": 3, "SaveParametric": 1, "Binary": 1},
        "v40": {"MshFileVersion": 4.0},
        "v40_partitioned": {"MshFileVersion": 4.0, "partitions": 3},
        "v41": {},
        "v41_parametric_binary": {"SaveParametric": 1, "Binary": 1},
        "v41_partitioned_binary": {"partitions": 3, "Binary": 1},
        "v41_partition_groups": {"partitions": 3, "PartitionOldStyleMsh2": 0},
        "v41_third_order": {"order": 3, "SecondOrderIncomplete": 1},
        "v41_split": {"partitions": 2, "PartitionSplitMeshFiles": 1},
    }.items():
        write_layers(f"gmsh_variants/layers_{name}", 3, 0.3, **options)
    (HERE / "gmsh_variants" / "layers_v41_split_2.msh").unlink()
    for path in (HERE / "gmsh_variants").glob("layers_*.msh"):
        path.with_suffix(".msh.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()
    gmsh.finalize()


if __name__ == "__main__":
    if "--gmsh-only" not in sys.argv:
        netgen_meshes()
    if "--netgen-only" not in sys.argv:
        gmsh_meshes()
