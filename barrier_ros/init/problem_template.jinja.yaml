{# What `barrier-ros init` writes. draft_problem.py fills it in. #}
{% set settings = pilots.settings %}
{% filter comment %}
A draft problem file, made from {{ pilots.runs | length | counted("pilot run") }} in {{ paths[:3] | join(", ") }}{{ ", ..." if paths[3:] else "" }}.
{%- endfilter %}
{% filter comment %}{{ pilot_warning }}{% endfilter %}
{% for check in checks %}
{% filter comment %}CHECK {{ check }}{% endfilter %}
{% endfor %}

{% if base %}
# range: the filter keeps each speed within it. A run that leaves it counts as a violation.
# max_rate: the greatest acceleration or deceleration. braking: the least deceleration.
# error: how far a reading may be from the true value.
# command_error: by how much the base may exceed a command.
{% else %}
# range: the allowed values. A run that leaves the range counts as a violation.
# max_rate: the largest change per second. The suggestion is 1.5 to 3 times the pilots' fastest.
# error: how far a reading may be from the true value. Pilot runs reveal noise, but not drift.
{% endif %}
{% if summary.kind == "table" %}
# For the live monitor, also give each variable a `topic` and a `field`.
{% endif %}
state:
{% if base %}
{% for name, keys in base.state.items() %}
  {{ name }}:
{% for key, value in keys.items() %}
    {{ key }}: {{ value | yaml }}{{ "  # " + base.comments[name][key] if key in base.comments[name] else "" }}
{% endfor %}
{% endfor %}
{% endif %}
{% for each in suggestions if each.choice.name in state %}
  {{ each.choice.name }}:  # pilot runs: {{ each.seen | map("spec", ".8g") | join(" to ") }}
{% for key, value in state[each.choice.name].items() %}
    {{ key }}: {{ value | yaml }}
{%- if key == "error" and each.choice.of_pose %}
  # {{ "unmeasured" if each.seen_error is none else "pilot runs: off by up to " + each.seen_error | spec(".3g") }}
{%- endif %}

{% endfor %}
{% if "max_rate" not in state[each.choice.name] %}
    # max_rate is left out: at {{ each.max_rate | yaml }} rad/s the angle could turn by half a circle within max_gap.
{% endif %}
{% endfor %}
{% if base %}
  # How far each speed is outside the range of its recent commands. This reveals a failing drive.
{% for name, keys in base.state.items() %}
  {{ name }}_error: {range: {{ [2 * keys.range[0], 2 * keys.range[1]] | yaml }}, unit: {{ keys.unit | yaml }}, tracking_error: {{ name }}}
{% endfor %}
{% endif %}
{% if not base %}
  # Seconds since the start of the run, for repeating cycles. Reset the monitor before each cycle.
  {{ "" if clock else "# " }}{{ clock_name }}: {clock: true}
{% for each in suggestions if each.choice.name not in state %}
{% filter comment("  ") %}{{ each.choice.field }} is left out: it turns too far between two samples.{% endfilter %}
{% endfor %}
{% if other_fields %}
{% filter comment("  ") %}
Other fields that change (choose them with --field): {{ other_fields[:8] | join(", ") }}{{ ", ..." if other_fields[8:] else "" }}
{%- endfilter %}
{% endif %}
{% if other_topics %}
{% filter comment("  ") %}Other topics (choose one with --topic): {{ other_topics[:8] | join(", ") }}{% endfilter %}
{% endif %}
{% endif %}

{% if base %}
# The safety filter slows the commands on this topic, so that the robot can always stop in time.
commands: {{ base.commands | yaml }}
warning_time: {{ base.fit.warning_time | yaml }}  # the base's longest delay; pilot runs: {{ base.fit.delay_s | spec(".2g") }} s
footprint: {{ base.footprint | yaml }}
{% set scanners = base.scanners.items() | selectattr("1.is_level") | list %}
{{ "" if scanners else "# " }}obstacles:
{% for name, scanner in scanners %}
  {{ name }}:
{% for key, value in scanner["keys"].items() %}
    {{ key }}: {{ value | yaml }}{{ "  # " + scanner.comments[key] if key in scanner.comments else "" }}
{% endfor %}
    # speed: 1.6  # among walking people; then also set contact_speed
{% endfor %}
{% for name, topic in base.clouds.items() %}
  # {{ name }}: {points: {{ topic | yaml }}, height: [LOW, HIGH], error: METRES, max_gap: SECONDS}
{% endfor %}
# contact_speed: 0.3  # a moving obstacle may touch the robot only while it is slower than this
# blind_speed: 0.1  # the top speed towards space that no scan covers

{% endif %}
{% set first = position[0] if position else state | first %}
{% if map_option %}
# Where the robot must never be. The claim depends on each max_rate and error, which must also
# hold during a fault, so enter the robot's real limits.
unsafe:
  walls:
    map: {file: {{ relpath(map_option.file, map_option.relative_to) | yaml }}, variables: [{{ position | join(", ") }}], radius: {{ map_option.radius | yaml }}}
{% if not base %}
warning_time: 0.2  # a placeholder: enter the seconds that your robot needs to stop
{% endif %}
{% elif base %}
# For what no scan can see, such as stairs, run init again with --map and a map of those places.
{% else %}
# With no unsafe set, the monitor warns about unusual runs, and the claim bounds how often.
# For a claim about safety, state where the robot must never be, allowing for its size:
# unsafe:
#   limit: {where: {{ first }} >= LIMIT}
{% if position[1:] %}
#   shelf: {box: { {{- first }}: [LOW, HIGH], {{ position[1] }}: [LOW, HIGH]}}
#   post: {ball: {center: { {{- first }}: A, {{ position[1] }}: B}, radius: R}}
{% if on_a_map %}
#   walls: {map: {file: MAP.yaml, variables: [{{ position | join(", ") }}], radius: R}}  # or init --map
{% endif %}
{% endif %}
# warning_time: 0.2  # a placeholder: enter the seconds that your robot needs to stop
# Then widen the ranges so that they include the unsafe set. The claim will depend on each
# max_rate and error, which must also hold during a fault, so enter the robot's real limits.
{% endif %}

{% if not base %}
# Every run counts, wherever it starts. To leave out runs that start far from the pilot runs:
# initial:
#   box:
{% for each in suggestions if each.choice.name in state %}
#     {{ each.choice.name }}: {{ each.start | yaml }}
{% endfor %}

{% endif %}
{% set lengths = timing.lengths_s | map("spec", ".4g") | unique | join(" to ") %}
{% if "start" in settings %}
# A run lasts while this action has a goal. It is a violation unless it succeeds by the horizon.
start: {{ settings.start | yaml }}
{% else %}
# Each log is one run. To split a log, use {topic: NAME} (a Bool), {action: NAME} or initial_set.
{% if actions %}
{% filter comment %}The pilot runs use the actions {{ actions[:8] | join(", ") }}.{% endfilter %}
{% endif %}
start: first_sample
# The claim covers this many seconds of each run.{{ "" if timing.may_end_early else " A shorter run counts as a violation." }}
{% endif %}
horizon: {{ timing.horizon | yaml }}  # pilot runs: {{ lengths }} s
{% if timing.may_end_early %}
# A shorter run is judged up to its end. If a crash can end a log, remove this and lower the
# horizon to the shortest good run, so that such a log counts as a violation.
on_end: stop
{% endif %}
# A longer time between two samples counts as a violation, and stops the robot.
max_gap: {{ timing.max_gap | yaml }}  # pilot runs: {{ timing.step_s | spec(".3g") }} s typically, {{ timing.longest_step_s | spec(".3g") }} s at most
{% if base and base.seen_latency is not none %}
latency: {{ base.latency | yaml }}  # from a sample's stamp to its arrival; pilot runs: {{ base.seen_latency | spec(".2g") }} s
{% else %}
latency: {{ base.latency | yaml if base else 0.05 }}  # a placeholder: enter the most seconds from a sample's stamp to its arrival
{% endif %}
{% if "time" in settings %}
time: {{ settings.time | yaml }}  # the messages have no header
{% endif %}
{% if pilots.not_finite %}
# A sample with a value that is not finite is skipped, and is no violation. max_gap still applies.
invalid: skip  # pilot runs: {{ pilots.not_finite | counted("such sample") }}
{% endif %}
too_fast: violation  # a run that exceeds a max_rate counts as a violation
confidence: 0.99
condition: level  # suits noisy sensors, and needs no model of the robot
method: holdout  # trains on a fifth of the runs and tests on the rest
{% if settings.table %}

table:
{% for key, value in settings.table.items() %}
  {{ key }}: {{ value | yaml }}{{ "  # CHECK: a guess, because the table does not state it" if key == "time_unit" and summary.time_unit_guessed else "" }}
{% endfor %}
{% endif %}
