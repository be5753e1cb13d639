"""Each kind of answer's title, and its method in a paragraph for a report's reader."""

ESTIMATE = (
    "Failure and repair rates",
    "Inspections are reduced to sequences and to counts of steps between states; gaps and empty "
    "states count as unobserved. renewal divides counts by times; its limits come from how twenty "
    "stretches of the log differ, and are never narrower than Poisson's. It is recommended unless "
    "the log is consistent with constant rates, or too sparse for counting. renewal_adjusted adds "
    "the short sequences that fall between inspections. Where observation stops because of "
    "outages, the limits include the worst case for the time not observed. panel maximises the "
    "likelihood of the steps under constant rates, which allows for changes between inspections, "
    "and has profile-likelihood limits. Long outages are counted with Kaplan-Meier weights for "
    "those cut short. hidden_markov allows for wrong verdicts. exponential, weibull, lognormal and "
    "pareto fit the times that were seen, with censoring. mean_times and the counting definitions "
    "are those of Häring et al., Failure And Repair Rates For Lane Detection For Safety Assessment "
    "Of Autonomous Driving From CARLA Simulation.",
)
AGAINST = (
    " The limits of a ratio add the margins of both releases in squares, and are at least those of "
    "Student's t on the drives where these may differ. By Bonferroni's correction they hold for "
    "all conditions and quantities together."
)
UNREPAIRED = (
    "Failures without repairs",
    "Counts: a rate is the failures over the exposure. Its limits are exact, after Garwood, or for "
    "demands after Clopper and Pearson, and are widened where rows, runs or neighbouring rows "
    "differ by more than chance. Lives: lifelines fits the exponential, Weibull and lognormal "
    "distributions by maximum likelihood, with survivors and failures between inspections as "
    "censored and late entries as left-truncated. The limits are from the profile likelihood. "
    "The recommended limits (envelope) also reach those that assume no family, of Fay, Brittain "
    "and Proschan, Pointwise Confidence Intervals for a Survival Distribution with Small Samples "
    "or Heavy Censoring.",
)
SOLVE = (
    "Model results",
    "Long-run values and the MTTF come from elimination without subtraction, or for large models "
    "from iteration, to a relative error of 1e-9. Values over time have that accuracy if all times "
    "are exponential (1e-6 if rates depend on time), and 1e-4 otherwise. Components that read no "
    "other, and periodic clocks, keep their true times. Where such times interact, and in "
    "statecharts, ever finer exponential phases stand in, and their estimated error is in the "
    "limits. A statechart's best and worst case are over all ways of choosing, also by the clock. "
    "The long run of a model that ends meets no limit on what came before. A fitted "
    "repair that races another clock has the log's own distribution, unless the model names a "
    "method. Intervals carry the joint uncertainty of the fits, and requirements are judged on "
    "their unfavourable end.",
)
SENSITIVITY = (
    "Sensitivity",
    "Elasticities are central differences of the logarithm of the result by that of the parameter. "
    "Required values are found by bisection. " + SOLVE[1],
)
SIMULATE = (
    "Simulation",
    "Seeded Monte Carlo runs of the model. Values at a time have Clopper-Pearson intervals; "
    "averages and risks have Student's t on the log scale, over runs or batches.",
)
HARA = (
    "Hazard analysis",
    "ASILs follow ISO 26262. The expected loss is the sum over hazardous events of the "
    "probabilities of the hazard, the situation, its not being controlled (or the worst accident) "
    "and a fatal outcome, after Björkman, Probabilistic Safety Assessment using Quantitative "
    "Analysis Techniques. A hazard's probability is the rate at which it begins times the time; "
    "for latent faults it is that of being in it then. An accident network is solved exactly by "
    "pyAgrum.",
)
PLAN = (
    "Campaign plan",
    "The time or distance to show a rate is from the one-sided Poisson limit, and the demands from "
    "the binomial one. The step and duration follow from the information of the two-state panel "
    "likelihood.",
)
OTHER = ("Logs", "The files are described as they were read; nothing is estimated.")
