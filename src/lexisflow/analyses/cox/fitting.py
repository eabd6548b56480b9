"""One fit of a study's Cox model, to the cohort or to a subgroup of it."""

from dataclasses import dataclass, replace

from lexisflow.analyses.cox.settings import Settings
from lexisflow.analyses.result import Caution
from lexisflow.analyses.shared.models.model_support import ModelSupport, WeightedSupport
from lexisflow.analyses.shared.persons.weighted import DISTINCT
from lexisflow.analyses.shared.ratios.variance import FEW_CLUSTERS, at_least_model
from lexisflow.core.notes import quietly
from lexisflow.rates.cox import CoxFit, cox_model
from lexisflow.rates.fitting.cox_data import CoxData
from lexisflow.rates.fitting.partial_likelihood import PartialLikelihoodFit
from lexisflow.study.sections.design import CLUSTER

_FEW_WEIGHTED = (
    f"Some estimates rest on fewer than {FEW_CLUSTERS} persons with an event. Their sandwich "
    "variance, and so their limits, may be too small."
)


def support_of(data: CoxData) -> ModelSupport:
    """The events behind each estimate, with each counted once."""
    has_copies = DISTINCT in data.blocks[0].frame
    return ModelSupport(data.counting(DISTINCT) if has_copies else data.design)


def weighted_support_of(data: CoxData, support: ModelSupport) -> WeightedSupport | None:
    """The events of `support` in effect, if they have weights."""
    cases = []
    for block in data.blocks:
        if block.weights is None:
            return None
        rows = block.frame.filter(is_case := block.events > 0)
        cases.append((rows, rows[CLUSTER].to_numpy(), block.weights[is_case]))
    return WeightedSupport(support.design, cases)


@dataclass(frozen=True)
class Fitted:
    """A `model` with the variance that a study reports, and the `plain` fit that it comes from."""

    model: CoxFit
    plain: PartialLikelihoodFit
    support: ModelSupport
    cautions: list[Caution]

    @classmethod
    def of(cls, data: CoxData, settings: Settings, most_each: int) -> "Fitted":
        """Fit `data`, in which nobody has more cases than `most_each`."""
        plain, support = data.maximise(settings.ties), support_of(data)
        with quietly():
            model = cox_model(data, plain, settings.ties, settings.level)
        if not data.is_robust:
            return cls(model, plain, support, [])
        is_few = support.of_coefficients() < FEW_CLUSTERS * most_each
        if data.blocks[0].weights is not None:
            # The model's own variance takes weights for counts, and so is no lower bound.
            is_few &= plain.coefficients.covariance.diagonal() > 0
            few = Caution(_FEW_WEIGHTED, _FEW_WEIGHTED, is_main=True)
            return cls(model, plain, support, [few] if is_few.any() else [])
        own = replace(model, coefficients=plain.coefficients)
        model, cautions = at_least_model(model, own, is_few, "persons with an event", "model's")
        return cls(model, plain, support, cautions)
