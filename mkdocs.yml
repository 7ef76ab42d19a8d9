# docs/build.py gathers these pages into one folder, and builds the site from it.
site_name: PREEMACS
theme: readthedocs
use_directory_urls: false # so that the site opens from a disk
exclude_docs: "!/templates/"
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
nav:
  - README.md
  - Start:
      - docs/tutorial.md
      - docs/scanning.md
      - docs/usage.md
      - docs/inputs.md
      - docs/studies.md
      - docs/keeping.md
      - docs/clusters.md
      - docs/nipype.md
  - Check and correct:
      - docs/viewer.md
      - docs/reports.md
      - docs/symptoms.md
      - docs/corrections.md
      - docs/damage.md
      - docs/errors.md
      - docs/masks.md
  - Analyse:
      - docs/regions.md
      - docs/spaces.md
      - docs/mapping.md
      - docs/groups.md
      - docs/participants.md
      - docs/longitudinal.md
  - Look up:
      - docs/results.md
      - docs/commands.md
      - docs/functions.md
      - docs/outputs.md
      - docs/methods.md
      - qc/README.md
      - qc/metrics.md
      - templates/README.md
      - templates/mask_model_card.md
      - docs/freesurfer.md
      - freesurfer_patches/README.md
      - docs/old-scripts.md
      - docs/references.md
      - CHANGELOG.md
  - Develop:
      - docs/training.md
      - docs/architecture.md
      - CONTRIBUTING.md
