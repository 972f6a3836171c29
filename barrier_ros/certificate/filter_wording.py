"""The part of the claim and its assumptions that is about the safety filter."""

from barrier_ros.problem.filter_settings import ObstacleSensor
from barrier_ros.problem.model import Problem


def filter_claim(problem: Problem) -> str:
    """Return what the safety filter of `problem` proves, and which of its failures ε covers."""
    settings = problem.filter
    assert settings
    proved, checked = [], ["the base breaks its declared model"]
    if settings.obstacles:
        slow = f" while it moves faster than {settings.contact_speed:g} m/s"
        proved.append("never touches a still obstacle that a scan can see")
        if any(sensor.speed for sensor in settings.obstacles.values()):
            proved.append(f"never touches a moving one that stays in view{slow}")
        checked += [
            "a scan is missing or blind",
            f"a scan has a return on the footprint while the robot moves faster than "
            f"{settings.contact_speed:g} m/s",
        ]
    if problem.unsafe:
        proved.append("never enters an unsafe set")
    covered = f"That chance includes the runs in which {', or '.join(checked)}."
    if not proved:
        return (
            f"{covered} The problem has no `obstacles` and no unsafe set, so the safety filter "
            "proves nothing about contact. The claim says nothing of harm, nor of how many faults "
            "are noticed."
        )
    return (
        f"{covered} Being slowed is no violation. Whatever ε is, it is proved that a "
        "robot behind the safety filter, whose base and sensors keep to the declared numbers, "
        f"{', and '.join(proved)}. The assumptions list the exceptions."
    )


def filter_assumptions(problem: Problem) -> list[str]:
    """Return one paragraph for each thing that the proof of the filter of `problem` rests on."""
    settings = problem.filter
    assert settings
    found = [
        f"The base gets its commands on {settings.commands} from the safety filter alone. The runs "
        "should have been recorded with the filter on, because ε describes the robot as it was "
        "recorded. The logs do not show whether they were.",
        "The robot is at rest and outside every obstacle and unsafe set when the filter starts. "
        "When an input expires, the filter's zero reaches the base within "
        f"{problem.warning_time:g} s. That needs the gate, and the watchdog in case the monitor is "
        "killed or hangs. Nothing sends a zero if the whole computer hangs.",
    ]
    for v in problem.variables:
        if not v.braking:
            continue
        brakes = f"by at least {v.braking:g}{v.unit_suffix} per second"
        if v.command:
            found.append(
                f"{v.name} stays within {v.command_error:g}{v.unit_suffix} of the range of 0 and "
                f"the commands of the last {problem.warning_time:g} s, or else moves towards that "
                f"range {brakes}. After a zero command it comes to rest (declared)."
            )
        else:
            found.append(
                f"{v.name} truly stays from {v.low:g} to {v.high:g}{v.unit_suffix}. Once the "
                f"commands have been 0 for {problem.warning_time:g} s, it moves towards 0 "
                f"{brakes}, and stays there (declared)."
            )
    found.append(
        "Each run is checked against that model of the base, to within the measurement errors. "
        "Runs that only brake gently cannot show that hard braking works, so test it."
    )
    if problem.unsafe:
        found.append(
            "B's margin around an unsafe set covers only the errors and the motion between two "
            "samples, so an alert leaves no time to stop. It is the filter that stops the robot."
        )
    if settings.obstacles:
        found += map(_sensor_assumption, settings.obstacles.values())
        found.append(
            "The robot lies within `footprint`. The proof does not cover what no scan can see: "
            "obstacles above or below a scan, narrower than the spacing of its rays, or that give "
            "a wrong reading, such as glass. The check for contact cannot see those either, nor a "
            "contact that an error of the range puts outside the footprint."
        )
        blind = f" Nor does it cover entering that space at up to {settings.blind_speed:g} m/s."
        found.append(
            "Space is unknown outside every sensor's view and in the direction of unusable "
            "readings. The proof does not cover unknown space that the robot's sides sweep in a "
            "turn, space outside every view that is nearer to its front than twice its width, or "
            f"an obstacle that comes out of unknown space.{blind if settings.blind_speed else ''}"
        )
    if settings.escape_speed and (settings.obstacles or problem.unsafe):
        found.append(
            "A robot that is already within the errors of an obstacle or an unsafe set may creep "
            f"away at {settings.escape_speed:g} m/s (`escape_speed`). The proof does not cover "
            "that, and a return on the footprint that it does not approach is then no violation."
        )
    if approach := settings.close_approach:
        found.append(
            f"While {approach.action or approach.topic} is active, the filter only limits the "
            f"speed to {approach.speed:g} m/s (`close_approach`). The proof does not cover that, "
            "and a blind scan or a contact at up to that speed is then no violation."
        )
    return found


def _sensor_assumption(sensor: ObstacleSensor) -> str:
    motion = f"move at up to {sensor.speed:g} m/s" if sensor.speed else "stand still"
    return (
        f"The sensor '{sensor.name}' on {sensor.topic} is mounted as tf says, gives a scan at "
        f"least every {sensor.max_gap:g} s, and measures to within {sensor.error:g} m. The "
        f"obstacles that it must see are at least {sensor.min_width:g} m wide and {motion} "
        "(declared)."
    )
