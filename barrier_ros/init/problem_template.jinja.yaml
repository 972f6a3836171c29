{# What `barrier-ros init` writes. survey/starter.py fills it in. #}
{% set settings = found.settings %}
{% filter comment %}
A problem file to start from, made from {{ found.runs | length | counted("pilot run") }} in {{ paths[:3] | join(", ") }}{{ ", ..." if paths[3:] else "" }}.
{%- endfilter %}
{% filter comment %}{{ pilot_warning }}{% endfilter %}
{% for doubt in doubts %}
{% filter comment %}CHECK {{ doubt }}{% endfilter %}
{% endfor %}

# range: where the variable may be; a run that leaves it counts as a failure.
# max_rate: its greatest change a second. Suggested: 1.5 to 3 times the pilots' fastest.
# error: how far a reading may be from the truth. Pilots show noise, but not drift.
{% if survey.kind == "table" %}
# For the live monitor, also give each variable a `topic` and a `field`.
{% endif %}
state:
{% for each in suggestions if each.choice.name in state %}
  {{ each.choice.name }}:  # the pilots: {{ each.seen | map("spec", ".8g") | join(" to ") }}
{% for key, value in state[each.choice.name].items() %}
    {{ key }}: {{ value | yaml }}
{% endfor %}
{% if "max_rate" not in state[each.choice.name] %}
    # No max_rate: at {{ each.max_rate | yaml }} it could turn by half a circle within max_gap.
{% endif %}
{% endfor %}
  # The seconds since the run began, for a cycle that repeats. Reset the monitor as each begins.
  {{ "" if clock else "# " }}{{ clock_name }}: {clock: true}
{% for each in suggestions if each.choice.name not in state %}
{% filter comment("  ") %}{{ each.choice.field }} turns too far between samples.{% endfilter %}
{% endfor %}
{% if other_fields %}
{% filter comment("  ") %}
These change too (pick with --field): {{ other_fields[:8] | join(", ") }}{{ ", ..." if other_fields[8:] else "" }}
{%- endfilter %}
{% endif %}
{% if other_topics %}
{% filter comment("  ") %}Other topics (pick with --topic): {{ other_topics[:8] | join(", ") }}{% endfilter %}
{% endif %}

{% set first = plane[0] if plane else state | first %}
{% if site %}
# Where the robot must never be. The claim rests on each max_rate and error, which must hold in
# a fault too: put in the robot's real limits.
unsafe:
  walls:
    map: {file: {{ site.file | string | yaml }}, variables: [{{ plane | join(", ") }}], radius: {{ site.radius | yaml }}}
warning_time: 0.2  # not from the pilots: the time that your robot needs to stop
{% else %}
# With no unsafe set the monitor warns of unusual runs, and the claim bounds how often it does
# so. It says nothing of safety. For that, say where the robot must never be, allowing for its size:
# unsafe:
#   limit: {where: {{ first }} >= LIMIT}
{% if plane[1:] %}
#   shelf: {box: { {{- first }}: [LOW, HIGH], {{ plane[1] }}: [LOW, HIGH]}}
#   post: {ball: {center: { {{- first }}: A, {{ plane[1] }}: B}, radius: R}}
{% if on_a_map %}
#   walls: {map: {file: MAP.yaml, variables: [{{ plane | join(", ") }}], radius: R}}  # or init --map
{% endif %}
{% endif %}
# warning_time: 0.2  # not from the pilots: the time that your robot needs to stop
# Then widen the ranges to reach it. The claim will rest on each max_rate and error, which must
# hold in a fault too: put in the robot's real limits.
{% endif %}

# Every run counts, wherever it starts. To leave out those that start unlike the pilots:
# initial:
#   box:
{% for each in suggestions if each.choice.name in state %}
#     {{ each.choice.name }}: {{ each.start | yaml }}
{% endfor %}

{% set lengths = timing.lengths_s | map("spec", ".4g") | unique | join(" to ") %}
{% if "start" in settings %}
# A run lasts while this action has a goal. One that has not succeeded by the horizon is a failure.
start: {{ settings.start | yaml }}
{% else %}
# One log is one run. For many runs in a log: {topic: NAME} (a Bool), {action: NAME} or initial_set.
{% if actions %}
{% filter comment %}The pilot has the actions {{ actions[:8] | join(", ") }}.{% endfilter %}
{% endif %}
start: first_sample
# The claim covers so many seconds of each run.{{ "" if timing.may_end_early else " A shorter run counts as a failure." }}
{% endif %}
horizon: {{ timing.horizon | yaml }}  # the pilots: {{ lengths }} s
{% if timing.may_end_early %}
# A shorter run is judged up to its end. If a crash can end a log, remove this and lower the
# horizon to the shortest good run, so that such a log counts as a failure.
on_end: stop
{% endif %}
# A longer time between two samples counts as a failure, and stops the robot.
max_gap: {{ timing.max_gap | yaml }}  # the pilots: {{ timing.step_s | spec(".3g") }} s as a rule, {{ timing.longest_step_s | spec(".3g") }} s at most
latency: 0.05  # not from the pilots: the longest delay from a stamp to the monitor
{% if "time" in settings %}
time: {{ settings.time | yaml }}  # the messages have no header
{% endif %}
{% if found.not_finite %}
# A value that is not finite is no sample, not a failure. max_gap still holds.
invalid: skip  # the pilots have {{ found.not_finite | spec(",") }} such
{% endif %}
too_fast: violation  # a run that passes a max_rate counts as a failure
confidence: 0.99
condition: level  # suits noisy sensors, and needs no model of the robot
method: holdout  # trains on a fifth of the runs and tests on the rest
{% if settings.table %}

table:
{% for key, value in settings.table.items() %}
  {{ key }}: {{ value | yaml }}{{ "  # CHECK: the table does not say" if key == "time_unit" and survey.time_unit_guessed else "" }}
{% endfor %}
{% endif %}
