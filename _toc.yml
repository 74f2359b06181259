format: jb-book
root: book/index
parts:
  - caption: Foundations
    chapters:
      - file: notebooks/02-vasectomy-mi
  - caption: Planning
    chapters:
      - file: notebooks/06-mwf-bladder-cancer
