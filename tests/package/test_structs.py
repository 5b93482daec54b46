"""Structs, which Python and kernels share."""

import numpy as np
import pytest

from sparseopt._kernels.compiler.struct import Struct, Table, Typed, abstract, method
from sparseopt._kernels.jit import Floats


class Shape(Struct):
    sides: Floats
    calls: int

    @abstract
    def area(self) -> float:
        raise NotImplementedError


class Rectangle(Shape):
    @method
    def area(self) -> float:
        self.calls += 1
        return self.sides[0] * self.sides[1]


class Tiles(Shape):
    table: Table
    tile: Shape

    @method
    def area(self) -> float:
        return self.table[1, 2] * self.tile.area()


@Typed
def doubled(shape: Shape) -> float:
    return 2.0 * shape.area()


def test_one_kernel_serves_every_subclass_and_shares_its_fields():
    rectangle, tiles = Rectangle(), Tiles()
    rectangle.sides = np.array([2.0, 3.0])
    tiles.table, tiles.tile = np.arange(6.0).reshape(2, 3), rectangle
    assert (doubled(rectangle), doubled(tiles), rectangle.calls) == (12, 60, 2)


@pytest.mark.parametrize("wrong", [np.ones(4)[::2], np.ones(2, np.float32), np.ones((2, 2))])
def test_an_array_that_a_kernel_would_misread_is_refused(wrong):
    with pytest.raises(TypeError, match="A field of Rectangle"):
        Rectangle().sides = wrong
