# A nightly batch on simulated drives:  lambdamu batch batch.yaml -o out
# The keys are the options of the commands, and paths start from this file's folder.
format: 1
name: Lane detection, release 1.1

# The options of estimate, for every criterion.
logs: drives/release_1.1.parquet
against: drives/release_1.0.parquet
run: drive
by: rain
longer_than: 1s
unit: h
require: unavailability < 0.1

# One estimate for each, with what it adds or changes.
criteria:
  lane_lost: empty(offset_m)
  lost_or_wrong:
    failed_when: empty(offset_m) or abs(offset_m) > 0.5
    require:
      - failure_rate_ratio < 1
      - long_outage_rate < 120/h

# The options of solve. A model is solved with the rates of each criterion, or of those it names.
models:
  lane_keeping:
    model: models/lane_keeping.yaml
    mix: {rain=0: 0.9, rain=75: 0.1}
    require: risk < 1e-4
