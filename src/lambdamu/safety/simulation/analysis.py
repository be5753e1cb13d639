# MOVED
from lambdamu.safety.simulating import MOST_SIMULATED_RUNS as MOST_SIMULATED_RUNS
from lambdamu.safety.simulating import SimulationRequest as SimulationRequest
from lambdamu.safety.simulating import check_simulation as check_simulation
from lambdamu.safety.simulating import simulate_studies as simulate_studies
