"""`replay --live`: starts a fleet's nodes, and plays a bag to them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from bearing_localization.bringup.local_run import News, local_run
from bearing_localization.bringup.plan import plan_nodes
from bearing_localization.bringup.player import Player, playable
from bearing_localization.fleet.readings import VerdictSample
from bearing_localization.io.bags.reader import Bag
from bearing_localization.io.files.fleet_file import write_fleet


def replay_live(bag: Bag, rate: float, duration: float) -> Iterator[News]:
    fleet, types = bag.fleet, playable(bag)
    with TemporaryDirectory(prefix="bearing_localization_") as folder:
        path = Path(folder, "fleet.yaml")
        write_fleet(fleet, path)
        plans = plan_nodes(fleet, path, settings={"use_sim_time": True})
        with local_run(fleet, plans, "warn") as run:
            player = Player(run, bag, types)
            for item in player.play(rate, duration):
                stamp = item.time if isinstance(item, VerdictSample) else item[1].stamp
                if stamp >= bag.start:
                    yield item
