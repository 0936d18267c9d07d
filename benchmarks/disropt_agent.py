"""One MPI rank of disropt's dual subgradient method. Arguments: rounds, step, decay. Rank 0 prints JSON."""

import json
import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import DualSubgradientMethod
from disropt.functions import Log, Variable
from disropt.problems import ConstraintCoupledProblem
from mpi4py import MPI

from benchmarks.kelly_ring import CAPACITY, HIGHEST, LOWEST, NODES, ROUTES, START_PRICE, WEIGHTS


def main(rounds: int, step: float, decay: float) -> None:
    world = MPI.COMM_WORLD
    rank = world.Get_rank()
    others = [node for node in range(NODES) if node != rank]
    agent = Agent(in_neighbors=others, out_neighbors=others, in_weights=[1 / NODES] * NODES)
    rate = Variable(1)
    agent.set_problem(
        ConstraintCoupledProblem(
            objective_function=-float(WEIGHTS[rank]) * Log(rate),
            constraints=[rate >= LOWEST, rate <= float(HIGHEST[rank])],
            coupling_function=ROUTES[None, :, rank] @ rate - CAPACITY[:, None] / NODES,
        )
    )
    method = DualSubgradientMethod(agent, np.full((NODES, 1), START_PRICE), enable_log=True)
    ends: list[float] = []
    world.Barrier()
    began = time.perf_counter()
    _, averages = method.run(
        rounds,
        lambda k: step / (k + 1) ** decay,
        callback_iter=lambda k: ends.append(time.perf_counter() - began),
    )
    gathered = world.gather(averages.ravel())
    if rank == 0:
        print(json.dumps({"ends": ends, "averages": np.transpose(gathered).tolist()}))


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
