"""For robots that move: a Kalman filter on each, which finds and regains its own pose."""

from __future__ import annotations

import math

import numpy as np

from bearing_localization.fleet.readings import POSITION_ONLY, Estimate, Vector
from bearing_localization.fleet.suspects import FLEET, Suspect
from bearing_localization.protocols.diagnosis.examiner import Examiner
from bearing_localization.protocols.digest import Insight
from bearing_localization.protocols.estimator import Context, Estimator
from bearing_localization.protocols.linear.accelerated import Accelerated
from bearing_localization.protocols.linear.probes import generator
from bearing_localization.protocols.neighbour import Neighbour
from bearing_localization.protocols.notes import Note, SharedPose
from bearing_localization.protocols.tracking import findings, hints
from bearing_localization.protocols.tracking.fault_exclusion import FaultExclusion
from bearing_localization.protocols.tracking.filter.forecast import Forecast
from bearing_localization.protocols.tracking.filter.kalman import Filter
from bearing_localization.protocols.tracking.life_cycle import (
    TRANSITIONS,
    Event,
    State,
    outcome_of_round,
)
from bearing_localization.protocols.tracking.model import fusion
from bearing_localization.protocols.tracking.model.compass import declared_variance
from bearing_localization.protocols.tracking.model.dead_reckoning import DeadReckoning, dead_reckon
from bearing_localization.protocols.tracking.model.motion import LAG_SIGMA_S
from bearing_localization.protocols.tracking.model.noise import NoiseModel
from bearing_localization.protocols.tracking.model.observations import (
    Observation,
    Observer,
    in_batches,
)
from bearing_localization.protocols.tracking.model.state import Prior
from bearing_localization.protocols.tracking.relocalization import Finding, Relocalizer
from bearing_localization.protocols.tracking.search.window import Window

# With no ray for this long, the belief moves on by itself, to where late rays can still be used.
_LONGEST_COAST_S, _LEEWAY_S = 0.7, 0.2


class _Group(Accelerated):
    """Locates robots with compasses that are pinned down only as a large group, as on a cube."""

    def _may_be_moving(self) -> bool:
        return True


class Tracking(Estimator):
    copies_estimate = True

    def __init__(self, context: Context, start: np.ndarray, covariance: np.ndarray) -> None:
        super().__init__(context)
        self.state = State.SEARCHING
        self._noise = NoiseModel(context.briefing)
        self._observer = Observer(context)
        self._exclusion = FaultExclusion(context.briefing)
        self._window = Window(context, self._observer, self._noise)
        self._relocalizer = Relocalizer(context.briefing, self._window, self._exclusion)
        self._examiner = Examiner(context)
        self._rng = generator(context.name)
        self._position, self._no_fix = start, covariance
        self._present: DeadReckoning | None = None
        self._had_imu = False
        self._twist_flaw: str | None = None
        self._filter: Filter | None = None
        self._forecast: Forecast | None = None
        self._pose: SharedPose | None = None
        self._group: _Group | None = None
        self._is_hinted = False
        """Whether the pose is a hint that no sighting has checked yet."""
        self._give_up()

    def update(self, now: float) -> Estimate:
        estimate = self._track(now)
        self._examiner.update(now, estimate if self._filter else None)
        self._heed_examiner(now)
        return self._with_doubt(estimate)

    def _track(self, now: float) -> Estimate:
        present = self._dead_reckon(now)
        self._let_go_of_excluded(now)
        observations = self._exclusion.without_excluded(now, self._observer.take(now))
        batches = in_batches(observations, self._context.briefing.settings.rate_hz)
        for batch in batches:
            self._window.add(present, batch)
        self._heed_hint(present, observations)
        if self._filter:
            self._run_filter(present, self._filter, batches)
        if self._observer.has_news:
            self._search(present, bool(batches))
        if self._filter is None:
            return self._unplaced(now)
        if self._forecast is None:
            context, belief = self._context, self._filter.belief
            is_inertial = context.sensors.odometry.is_inertial
            self._forecast = Forecast(self._filter, context.briefing, is_inertial)
            self._set_rotation(belief.rotation() if belief.has_heading else None)
        estimate = self._forecast.estimate(present)
        self._position = estimate.position
        return estimate

    def forecast(self, now: float) -> Estimate | None:
        present = dead_reckon(self._context.sensors, now, self._present)
        return self._with_doubt(self._forecast.estimate(present)) if self._forecast else None

    def velocity(self, now: float) -> Vector:
        """Odometry's is left uncorrected, as neighbours are not told that correction's error."""
        if (kalman := self._filter) is None:
            return super().velocity(now)
        measured = kalman.dead_reckoning.velocity
        velocity = kalman.belief.rotation() @ measured if kalman.has_odometry else kalman.velocity()
        return tuple(velocity.tolist())

    def complete(self, note: Note, neighbour: Neighbour) -> Note:
        now, kalman = note.stamp, self._filter
        wants_view = self._relocalizer.wants_views(now)
        is_asked = neighbour.note is not None and neighbour.note.wants_view and note.sees_you
        view = self._window.view(self._present) if is_asked and self._present else None
        if kalman is None:
            note = note._replace(
                wants_view=wants_view, view=view, exclusion=self._exclusion.to_tell(now)
            )
            return self._group.complete(note, neighbour) if self._group else note._replace(rays=())
        turn = kalman.belief.rotation().T
        rays = [ray.turned(turn) for ray in note.rays] if kalman.belief.has_heading else []
        self._pose = self._pose or self._shared_pose(now, kalman)
        pose = self._pose._replace(age=now - kalman.dead_reckoning.time)
        return Note(
            *note[:5], tuple(rays), None, pose, wants_view, view, self._exclusion.to_tell(now)
        )

    def problems(self) -> dict[str, str]:
        now = self._present.time if self._present else 0.0
        problems = findings.problems(
            self._context, now, self._filter, self._exclusion, self._examiner
        )
        if self._filter is None and self._relocalizer.is_contradictory:
            problems["no_fix"] = (
                "no pose fits the sightings: check the sensor's frame and mount, the targets' "
                "names and the anchors' positions"
            )
        return problems

    def insight(self) -> Insight | None:
        return findings.insight(self._filter) if self._filter else None

    def suspects(self) -> list[Suspect]:
        return findings.suspects(self._context, self._filter, self._examiner)

    def is_unsure(self) -> bool:
        return self._examiner.is_unsure

    def learned(self) -> dict[str, float]:
        return findings.learned(self._filter) if self._filter else {}

    def _dead_reckon(self, now: float) -> DeadReckoning:
        sensors, before = self._context.sensors, self._present
        self._present = present = dead_reckon(sensors, now, before)
        if before and (jump := present.jumped - before.jumped):
            self._window.clear()
            self._examiner.forget_drive()
            is_first = not self._had_imu and self._context.briefing.settings.compass
            if is_first and jump**2 > declared_variance(self._context.briefing, sensors.attitude):
                self._give_up()  # Odometry's yaw was taken for the compass.
        if (flaw := sensors.odometry.twist_check.flaw) != self._twist_flaw:
            self._twist_flaw = flaw
            self._window.clear()
            self._examiner.forget_drive()
            self._give_up()  # It has followed a wrong velocity.
        self._had_imu = sensors.attitude.has_imu
        return present

    def _heed_examiner(self, now: float) -> None:
        examiner, sightings = self._examiner, self._context.sensors.sightings
        for name in examiner.wrong_anchors:
            self._exclusion.do_without(now, name, examiner.pull)
        if examiner.lag is not None:
            latency_s = self._context.briefing.settings.bearing_latency_s + examiner.lag
            examiner.lag = None
            if abs(latency_s - sightings.latency_s) > LAG_SIGMA_S:
                sightings.latency_s = latency_s
                self._window.clear()
                self._noise.forgive()
                self._give_up()

    def _with_doubt(self, estimate: Estimate) -> Estimate:
        (metres, radians), d = self._examiner.doubt, len(estimate.position)
        metres = max(metres, self._exclusion.doubt(estimate.stamp))
        if not metres:
            return estimate
        if (of_pose := estimate.pose_covariance) is not None:
            of_pose = of_pose + np.diag([*[metres**2] * d, *[0.0] * (5 - d), radians**2])
        covariance = estimate.covariance + metres**2 * np.eye(d)
        return estimate._replace(covariance=covariance, pose_covariance=of_pose)

    def _let_go_of_excluded(self, now: float) -> None:
        if pull := self._exclusion.take_pull(now, self._context.neighbourhood):
            self._window.clear()
            # Half a σ is enough, as the wrong anchor has inflated that too.
            if self._filter and 4 * pull**2 > self._filter.belief.position_covariance.trace():
                self._noise.forgive()
                self._give_up()

    def _heed_hint(self, present: DeadReckoning, observations: list[Observation]) -> None:
        context, now, kalman = self._context, present.time, self._filter
        if (hint := context.sensors.hint) and present.orientation:
            context.sensors.hint = None
            prior = hints.prior_of(context, hint, present.orientation, self._noise)
            if kalman and hints.adds_nothing(prior, kalman.belief):
                return
            if hints.is_refuted(context, prior, present, now, self._window.latest(now)):
                context.faults.record(
                    now, "wrong_hint", hints.WARNING, topic=context.sensors.topics.initialpose
                )
            else:
                self._start_filter(present, prior, Event.HINTED)
                self._relocalizer.start_from_hint(now)
        elif self._is_hinted and kalman and observations:
            self._is_hinted, prior = False, hints.prior_from(kalman.belief)
            if hints.is_refuted(context, prior, kalman.dead_reckoning, now, observations):
                context.faults.record(
                    now, "wrong_hint", hints.WARNING, topic=context.sensors.topics.initialpose
                )
                self._give_up()

    def _run_filter(
        self, present: DeadReckoning, kalman: Filter, batches: list[list[Observation]]
    ) -> None:
        now, sensors = present.time, self._context.sensors
        horizon = now - max(sensors.sightings.latency_s, 0.0)
        if batches:
            steps = [(min(max(each.ray.stamp for each in batch), now), batch) for batch in batches]
        elif horizon - kalman.dead_reckoning.time > _LONGEST_COAST_S:
            steps = [(horizon - _LEEWAY_S, [])]
        else:
            return
        self._forecast = self._pose = None
        was_judged = False
        for time, batch in steps:
            if time > kalman.dead_reckoning.time:
                kalman.advance(dead_reckon(sensors, time, present))
            was_judged |= kalman.correct(now, batch)
        if kalman.rejections:
            self._context.faults.counts["rejected_sighting"] += kalman.rejections
            kalman.rejections = 0
        is_on_probation = self._relocalizer.is_on_probation(now, kalman)
        event = outcome_of_round(
            kalman.trust, was_judged and kalman.belief.has_heading, is_on_probation
        )
        if event is Event.GAVE_UP:
            self._relocalizer.learn_from_defeat(now, kalman)
            self._give_up()
        else:
            self._pass(event)

    def _search(self, present: DeadReckoning, has_rays: bool) -> None:
        """What is looked for depends on the state."""
        kalman, relocalizer = self._filter, self._relocalizer
        if kalman is None:
            self._adopt(present, relocalizer.first_fix(present))
        elif self.state is State.COASTING:
            has_fix = self._context.briefing.has_fix(kalman.belief.position_covariance)
            if has_rays or not (has_fix and kalman.belief.has_heading):
                if sharper := relocalizer.sharper(present, kalman):
                    self._adopt(present, sharper)
                elif not has_fix:
                    self._give_up()
        elif has_rays:
            search = relocalizer.audit if self.state is State.TRACKING else relocalizer.rival
            if better := search(present, kalman):
                detail = "the sightings contradicted the pose, so it was found anew"
                self._context.faults.record(present.time, "relocated", detail)
                self._noise.forgive()
                self._adopt(present, better)

    def _pass(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state][event]
        if event is not Event.UNCHECKED:
            self._is_hinted = event is Event.HINTED

    def _adopt(self, present: DeadReckoning, found: Finding | None) -> None:
        if found is None:
            return
        at = dead_reckon(self._context.sensors, found.evidence.time, present)
        prior = found.prior(math.radians(self._context.briefing.settings.anchor_sigma_deg))
        kalman = self._start_filter(at, prior, Event.FOUND)
        if found.evidence.squares:
            latest = self._window.latest(present.time)
            kalman.correct(present.time, [each for each in latest if each.ray.square])

    def _start_filter(self, at: DeadReckoning, prior: Prior, event: Event) -> Filter:
        self._filter = Filter(self._context.briefing, self._context.sensors, self._noise, at, prior)
        self._forecast = self._pose = self._group = None
        self._pass(event)
        return self._filter

    def _give_up(self) -> None:
        self._filter = self._forecast = self._pose = None
        self._pass(Event.GAVE_UP)
        self._set_rotation(None)
        if self._context.briefing.settings.compass:
            self._group = _Group(self._context, self._position, self._no_fix)

    def _set_rotation(self, rotation: np.ndarray | None) -> None:
        self.rotation = self._window.rotation = rotation
        if rotation is None and self._context.briefing.settings.compass:
            self.rotation = np.eye(self._context.briefing.dimension)

    def _unplaced(self, now: float) -> Estimate:
        if self._group is None:
            return self._estimate(now, self._position, self._no_fix)
        estimate = self._group.update(now)
        if self._relocalizer.is_contradictory:
            return estimate._replace(covariance=estimate.covariance + self._no_fix)
        briefing, attitude = self._context.briefing, self._context.sensors.attitude
        if estimate.orientation is None or not briefing.has_fix(estimate.covariance):
            return estimate
        # Such a fix rests on the compass, which so is the heading.
        covariance = POSITION_ONLY.copy()
        covariance[5, 5] = declared_variance(briefing, attitude)
        return estimate._replace(pose_covariance=covariance)

    def _shared_pose(self, now: float, kalman: Filter) -> SharedPose:
        belief, layout = kalman.belief, kalman.belief.layout
        errors = fusion.share(belief, self._rng)
        if doubt := self._examiner.doubt.metres:
            errors[layout.position] += doubt * fusion.standing_errors(FLEET, layout.dimension)
        errors[layout.yaw] -= kalman.yaw_rate * errors[-1]
        return SharedPose(
            belief.mean[layout.position].copy(),
            errors,
            math.sqrt(belief.variance(layout.velocity.start)),
            math.sqrt(belief.variance(layout.tilt.start)) if layout.dimension == 3 else 0.0,
            kalman.trust.doubted_since is not None
            or self._relocalizer.is_on_probation(now, kalman),
        )
