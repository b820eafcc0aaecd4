"""Which models there are, and the lowest objectives known for them."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from . import further, learning, networks, pictures, smooth, unseen
from .model import Model

Family = Callable[[int, int], Model]

# Each family's sizes
SETS: dict[str, dict[Family, dict[str, int]]] = {
    "tuned": {
        learning.svm_folds: {"small": 60, "large": 600},
        learning.elastic_net: {"small": 20, "large": 100},
        networks.feeder_bids: {"small": 12, "large": 120},
        networks.road_tolls: {"small": 3, "large": 6},
        pictures.tgv_weights: {"small": 8, "large": 32},
        pictures.patch_tv: {"small": 12, "large": 48},
        learning.inverse_portfolio: {"small": 10, "large": 100},
    },
    "many": {
        pictures.pixel_tv: {"large": 96},
        learning.weighted_lasso: {"large": 1000},
    },
    "further": {
        further.storage_tariffs: {"small": 3, "large": 20},
        further.truss_sizing: {"small": 3, "large": 20},
        further.freight_inspections: {"small": 5, "large": 30},
        further.water_quotas: {"small": 6, "large": 100},
    },
    "unseen": {
        unseen.controller_weights: {"small": 30, "large": 200},
        unseen.radiotherapy_priorities: {"small": 22, "large": 48},
        unseen.antenna_targets: {"small": 48, "large": 256},
        unseen.filter_ripples: {"small": 16, "large": 40},
    },
    "smooth": {
        smooth.logistic_ridge: {"small": 100, "large": 400},
        smooth.logit_prices: {"small": 5, "large": 200},
        smooth.fair_rates: {"small": 8, "large": 100},
    },
    "mixed": {
        smooth.poisson_deblurring: {"small": 40, "large": 400},
        smooth.softmax_lasso: {"small": 80, "large": 400},
        smooth.transport_subsidies: {"small": 5, "large": 40},
        smooth.market_impact: {"small": 20, "large": 500},
        smooth.power_prices: {"small": 12, "large": 200},
        smooth.household_taxes: {"small": 4, "large": 60},
    },
}
SEEDS = {name: (0,) if name == "many" else (0, 1, 2) for name in SETS}
SIZES = ("small", "large")
FAMILIES = [family.__name__ for families in SETS.values() for family in families]

# The lowest true objective that any method has reached. None is proven to be the least.
BEST_KNOWN = {
    "svm_folds-60-0": 0.303105,
    "svm_folds-600-0": 0.400574,
    "elastic_net-20-0": 0.910554,
    "elastic_net-100-0": 6.411662,
    "feeder_bids-12-0": -12.913712,
    "feeder_bids-120-0": -12.822877,
    "road_tolls-3-0": 60.306403,
    "road_tolls-6-0": 275.814581,
    "tgv_weights-8-0": 0.228107,
    "tgv_weights-32-0": 0.958615,
    "patch_tv-12-0": 0.426522,
    "patch_tv-48-0": 2.469542,
    "inverse_portfolio-10-0": 0.035780,
    "inverse_portfolio-100-0": 0.156704,
    "logistic_ridge-100-0": 0.189847,
    "logistic_ridge-400-0": 0.212666,
    "logit_prices-5-0": -2.411420,
    "logit_prices-200-0": -2.642089,
    "fair_rates-8-0": -5.297617,
    "fair_rates-100-0": -48.387963,
}


class Case(NamedTuple):
    """A model that is yet to be generated."""

    set: str
    family: Family
    size: int
    seed: int

    @property
    def name(self) -> str:
        return f"{self.family.__name__}-{self.size}-{self.seed}"

    def model(self) -> Model:
        return self.family(self.size, self.seed)


def select(
    sets: Collection[str],
    families: Collection[str] = FAMILIES,
    sizes: Collection[str] = SIZES,
    seeds: Collection[int] | None = None,
) -> Iterator[Case]:
    """With no `seeds`, each set has its own."""
    for name in sets:
        for family, its_sizes in SETS[name].items():
            for label, size in its_sizes.items():
                if family.__name__ in families and label in sizes:
                    yield from (Case(name, family, size, seed) for seed in seeds or SEEDS[name])
