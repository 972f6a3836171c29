{# What `barrier-ros init` writes. survey/starter.py fills it in. #}
{% set count = runs | length ~ (" runs" if runs | length > 1 else " run") %}
{% filter comment %}
A problem file to start from, made from the pilot {{ pilot }} ({{ count }}, {{ samples | spec(",") }} samples).
{%- endfilter %}
# You must fill in `unsafe`, and check every number against what you know of the robot.
{% filter comment %}{{ pilot_warning }}{% endfilter %}

# range: where the variable may be. Widen it to reach into your unsafe sets.
# max_rate: its greatest change a second. The claim rests on it: it must hold in a fault
#   too, so use the robot's real limit. Suggested: 1.5 times the pilot's fastest.
# error: how far a reading may be from the truth. The pilot shows noise, but not drift.
{% if survey.kind == "table" %}
# For the live monitor, also give each variable a `topic` and a `field`.
{% endif %}
{% if stream.child_frames | length > 1 %}
{% filter comment %}
CHECK child_frame: {{ stream.name }} mixes the child frames {{ stream.child_frames | join(", ") }}.
{%- endfilter %}
{% endif %}
state:
{% for each in kept %}
  {{ each.choice.name }}:  # the pilot: {{ each.seen | map("spec", ".8g") | join(" to ") }}
{% if each.choice.role != "angle" %}
    range: {{ each.range | yaml }}
{% endif %}
{% for key, value in sources[each.choice.name].items() %}
    {{ key }}: {{ value | yaml }}
{% endfor %}
    max_rate: {{ each.max_rate | yaml }}
    error: {{ each.error | yaml }}
{% endfor %}
{% for each in suggestions if each not in kept %}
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

# Where runs start; any other run is left out. Suggested: around the pilot's {{ runs | length ~ " starts" if runs[1:] else "start" }}.
initial:
  box:
{% for each in kept %}
    {{ each.choice.name }}: {{ each.start | yaml }}
{% endfor %}

# FILL IN: where the robot must never be. No log can tell that. Name each set, as in
{% set first = kept[0].choice.name %}
#   wall: {where: {{ first }} >= LIMIT}
{% for second in kept[1:2] | map(attribute="choice.name") %}
#   shelf: {box: { {{- first }}: [LOW, HIGH], {{ second }}: [LOW, HIGH]}}
#   post: {ball: {center: { {{- first }}: A, {{ second }}: B}, radius: R}}
{% endfor %}
# and allow for the robot's own size.
unsafe:

# The claim covers so many seconds of each run. A shorter run counts as a failure.
horizon: {{ timing.horizon | yaml }}  # the pilot: {{ timing.shortest_run_s | spec(".4g") }} s
# A longer time between two samples counts as a failure, and stops the robot.
max_gap: {{ timing.max_gap | yaml }}  # the pilot: {{ timing.step_s | spec(".3g") }} s as a rule, {{ timing.longest_step_s | spec(".3g") }} s at most
{% if not_finite %}
# A value that is not finite is no sample, not a failure. max_gap still holds.
invalid: skip  # the pilot has {{ not_finite | spec(",") }} such
{% endif %}
# The monitor alerts this long before the robot can enter an unsafe set.
warning_time: 0.2  # not from the pilot: the time that your robot needs to stop
latency: 0.05  # not from the pilot: the longest delay from a stamp to the monitor
confidence: 0.99
condition: level  # suits noisy sensors, and needs no model of the robot
method: holdout  # trains on a fifth of the runs and tests on the rest
# One log is one run. For many runs in a log: initial_set, or {topic: NAME} (a Bool).
start: first_sample
{% if table %}

table:
{% for key, value in table.items() %}
  {{ key }}: {{ value | yaml }}{{ "  # CHECK: the table does not say" if key == "time_unit" and survey.time_unit_guessed else "" }}
{% endfor %}
{% endif %}
