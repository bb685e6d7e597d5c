"""Laying out the candidate inputs, and the validation and test periods."""

from lagwise.cleaning.clean import Cleaned
from lagwise.config.project import Config
from lagwise.pipeline.problem import Problem, build_problem
from lagwise.tasks.stage import logger, progress, stage


@stage
def lag_matrix(cleaned: Cleaned, config: Config) -> Problem:
    progress("lag matrix")
    problem = build_problem(cleaned, config)
    logger().info("%d candidate inputs.", len(problem.candidates))
    return problem
