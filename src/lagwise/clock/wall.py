from lagwise.clock.grid import WallGrid as WallGrid  # MOVED
