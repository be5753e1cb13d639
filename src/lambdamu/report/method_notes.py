"""The title of each kind of page, and the paragraph that tells its reader the method."""

ESTIMATE = (
    "Failure and repair rates",
    "Inspections are reduced to sequences (unbroken runs of one state) and to counts of the steps "
    "between states. Gaps and empty states count as unobserved time. The method renewal divides "
    "counts by times. Its confidence limits come from the variation between twenty time blocks of "
    "the log, and are never narrower than the Poisson limits. It is recommended unless the log is "
    "consistent with constant rates, or too sparse for counting. The method renewal_adjusted adds "
    "the short sequences that fall between inspections. Where observation stops because of "
    "outages, the limits include the worst case for the unobserved time. The method panel "
    "maximises the likelihood of the steps under constant rates, which allows for changes between "
    "inspections, and has profile-likelihood limits. Long outages are counted with Kaplan-Meier "
    "weights, to allow for censored outages. The method hidden_markov allows for inspections with "
    "a wrong verdict. The methods exponential, weibull, lognormal and pareto fit the observed "
    "sojourn times, with censoring. The method mean_times and the counting definitions are those "
    "of Häring et al., Failure And Repair Rates For Lane Detection For Safety Assessment Of "
    "Autonomous Driving From CARLA Simulation.",
)
# This is appended to the method of an estimate of redundant channels.
CHANNELS = (
    " Each channel, each pair and the system is estimated in this way, from its own verdict in "
    "each row. The dependence factor is the share of time in which both channels of a pair are "
    "failed, over the product of their shares. The beta factor is the share of the failures of the "
    "better channel that the other has too, beyond those that meet by chance. The confidence "
    "limits of both come from the time blocks."
)
# And this to that of an estimate per encounter.
ENCOUNTERS = (
    " Each run is one object's time in view. An outage at its start began there, and one at its "
    "end is over, unless the recording ends too. A share of the encounters has Clopper and "
    "Pearson's limits, widened as far as the objects of one sequence are alike. An object that is "
    "never found counts as late at every time."
)
# This is appended to the method of an estimate that is compared with an old release.
AGAINST = (
    " The confidence limits of a ratio add the margins of both releases in quadrature. Where the "
    "drives may differ, the limits are at least as wide as those of Student's t on the drives. "
    "With Bonferroni's correction, they hold for all conditions and quantities simultaneously."
)
UNREPAIRED = (
    "Failures without repairs",
    "Counts: a rate is the number of failures divided by the exposure. Its confidence limits are "
    "exact, after Garwood, or for demands after Clopper and Pearson. They are widened where rows, "
    "runs or neighbouring rows differ by more than sampling error explains. Lives: lifelines fits "
    "the exponential, Weibull and lognormal distributions by maximum likelihood. Survivors and "
    "failures between inspections are censored, and late entries are left-truncated. The limits "
    "of these fits come from the profile likelihood. The recommended limits (envelope) also "
    "contain the nonparametric limits of Fay, Brittain and Proschan, Pointwise Confidence "
    "Intervals for a Survival Distribution with Small Samples or Heavy Censoring.",
)
SOLVE = (
    "Model results",
    "Long-run values and the MTTF come from elimination without subtraction, or for large models "
    "from iteration, to a relative error of 1e-9. Values over time have that accuracy if all times "
    "are exponential (1e-6 if rates depend on time), and 1e-4 otherwise. Components that do not "
    "depend on others, and periodic clocks, keep their exact distributions. Where non-exponential "
    "times interact, and in statecharts that have a choice or in which such a time runs on through "
    "a step, they are approximated by ever finer exponential phases, and the limits include the "
    "estimated error. A statechart's best and worst case are taken "
    "over all ways of making its choices, including those that depend on the time. If a model "
    "ends, its long-run values meet no upper limit on failures or losses that came before. A "
    "fitted repair that competes with another transition follows the Kaplan-Meier curve of the "
    "log, unless the model names a method. The confidence intervals carry the joint uncertainty "
    "of the fits, and requirements are judged on their unfavourable end.",
)
SENSITIVITY = (
    "Sensitivity",
    "An elasticity is the derivative of the logarithm of the result with respect to the logarithm "
    "of a parameter, computed by central differences. Required values are found by bisection. "
    + SOLVE[1],
)
SIMULATE = (
    "Simulation",
    "The model is run by seeded Monte Carlo simulation. Values at a time have Clopper-Pearson "
    "confidence intervals. Averages and risks have Student's t intervals on the log scale, over "
    "runs or batches.",
)
HARA = (
    "Hazard analysis",
    "ASILs follow ISO 26262. The expected loss is a sum over the hazardous events. Each term "
    "multiplies the probabilities of the hazard, of the situation, of its not being controlled "
    "(or of the worst accident) and of a fatal outcome, after Björkman, Probabilistic Safety "
    "Assessment using Quantitative Analysis Techniques. A hazard's probability is the rate at "
    "which it begins, multiplied by the time. For a latent fault, it is the probability that the "
    "fault is present at that time.",
)
NETWORK = (
    "Accident network",
    "The network is a Bayesian network, which pyAgrum solves exactly by variable elimination. The "
    "expected loss is the sum, over the states that have a loss, of that loss times the state's "
    "probability, after Björkman, Probabilistic Safety Assessment using Quantitative Analysis "
    "Techniques. It is taken to be the loss of one hour.",
)
PLAN = (
    "Campaign plan",
    "The time or distance needed to demonstrate a rate follows from the one-sided Poisson "
    "confidence limit, and the number of demands from the binomial limit. The inspection interval "
    "and the duration follow from the Fisher information of the two-state panel likelihood.",
)
OTHER = ("Logs", "The files are described as they were read; nothing is estimated.")
