"""The benchmarks' simulation designs, by family and by name."""

from . import additive, few, linear, lumpy, outlook, people, rough, smooth

FAMILIES = {
    family.__name__.rpartition(".")[2]: family.DESIGNS
    for family in (smooth, lumpy, additive, outlook, linear, few, people, rough)
}
DESIGNS = {name: draw for family in FAMILIES.values() for name, draw in family.items()}
