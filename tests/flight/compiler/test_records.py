"""Records are read and written alike by Python and by kernels, whatever their sizes."""

import pickle

import numpy as np
import pytest

from flight.compiler.arrays import Floats, Ints
from flight.compiler.codes import Code
from flight.compiler.fields import field
from flight.compiler.jit import kernel
from flight.compiler.records import CACHE_LINE_BYTES, Record, Records, copy_record
from flight.core.math.vector import Motion, Vector


class Colour(Code):
    RED = 0
    DARK_BLUE = 1


class Leaf(Record):
    colour: Colour = field(is_narrow=True)
    number: int = field(is_narrow=True)
    is_dry: bool
    motion: Motion


class Twig(Record):
    length_m: float
    veins: Floats = field("rows", "columns")
    leaves: Records[Leaf] = field("leaves")
    counts: Ints = field(len(Colour))


class Tree(Record):
    tip: Twig
    twigs: Records[Twig] = field(3)


@kernel
def grow(tree):
    tip = tree.tip
    tip.length_m += 1.5
    for row in range(len(tip.veins)):
        tip.veins[row, -1] = row
    for index, leaf in enumerate(tip.leaves[1:]):
        leaf.colour, leaf.number, leaf.is_dry = Colour.DARK_BLUE, -index, not leaf.is_dry
        leaf.motion = 2.0 * tip.leaves[0].motion
    for leaf in tip.leaves:
        tip.counts[leaf.colour] += 1
    tree.twigs[-1] = tip
    copy_record(tree.twigs[0], tip)
    return len(tip.leaves[2:99]) + tip.leaves[-1].number + tip.counts[Colour.RED]


def planted(rows, leaves):
    tree = Tree.allocate({"rows": rows, "columns": 5, "leaves": leaves})
    tree.tip.leaves[0].motion = Motion(Vector(1.0, 2.0, 3.0), Vector(4.0, 5.0, 6.0))
    return tree


@pytest.mark.parametrize(("rows", "leaves"), [(2, 3), (7, 10)])
def test_one_kernel_serves_every_size_and_does_what_python_does(rows, leaves):
    compiled, plain = planted(rows, leaves), planted(rows, leaves)
    assert grow(compiled) == grow.__wrapped__(plain) == 1
    assert compiled.buffer == plain.buffer
    last = compiled.twigs[2]
    assert last.veins[:, 4].tolist() == list(range(rows))
    assert last.counts.tolist() == [1, leaves - 1]
    leaf = last.leaves[2]
    assert (leaf.colour.label, leaf.number, leaf.is_dry) == ("dark_blue", -1, True)
    assert leaf.motion.velocity == (8.0, 10.0, 12.0)
    assert compiled.twigs[1].length_m == 0.0


@pytest.mark.parametrize("move", [Tree.copy, lambda tree: pickle.loads(pickle.dumps(tree))])
def test_a_copy_works_at_its_own_address(move):
    tree = planted(2, 3)
    grow(tree)
    moved = move(tree)
    grow(moved)
    assert (tree.tip.length_m, moved.tip.length_m) == (1.5, 3.0)


def test_fields_are_packed_as_in_c_and_sized_ones_start_on_cache_lines():
    assert [Leaf.dtype.fields[name][1] for name in Leaf.fields] == [0, 4, 8, 16]
    for twig in planted(3, 1).twigs:
        assert twig.veins.ctypes.data % CACHE_LINE_BYTES == 0
        assert isinstance(twig.length_m, np.float64)
