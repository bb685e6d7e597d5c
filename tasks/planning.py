"""The stages of a plan. None needs the workspace."""

from lagwise.jobs import plan
from lagwise.planning import choice, inputs, simulation, tables
from lagwise.tasks import task

prepare = task(name="clean")(inputs.prepare)
select = task(choice.select)
search = task(choice.search)
backtest = task(simulation.backtest)
simulate = task(simulation.simulate)
count = task(tables.count)
add_up = task(name="add up")(plan.plan_total)
report = task(name="report")(plan.pack)
