"""What is assumed of the unknown image. A prior is one module and one line of `PRIORS`."""

from __future__ import annotations

from usrecon_cli.priors import elastic_net, gtv, lp, ridge, speckle, tv
from usrecon_cli.priors.prior import Prior

PRIORS: dict[str, type[Prior]] = {
    "speckle": speckle.Speckle,
    "ridge": ridge.Ridge,
    "lp": lp.Lp,
    "elastic-net": elastic_net.ElasticNet,
    "tv": tv.TV,
    "gtv": gtv.GeneralisedTV,
}
