# Build with `make book`, which runs the notebooks first and hands Jupyter Book the results.
title: Physics-embedded Gaussian processes for traffic
author: the PEGP contributors
copyright: "2026"
only_build_toc_files: true

execute:
  # Only prose pages with code cells are left to run here.
  execute_notebooks: auto
  exclude_patterns: ["notebooks/*"]
  timeout: 300
  stderr_output: remove-warn

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath, substitution]

bibtex_bibfiles: [book/references.bib]

html:
  extra_footer: An independent reproduction. The paper's authors have not reviewed it.

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx.ext.viewcode
    - sphinx.ext.mathjax
    - sphinx-mathjax-offline
  local_extensions:
    figure_text: book/_extensions
    no_thebe: book/_extensions
    page_labels: book/_extensions
    source_links: book/_extensions
    unbroken_units: book/_extensions
  recursive_update: true
  config:
    language: en_GB
    autodoc_inherit_docstrings: false
    autodoc_member_order: bysource
    autodoc_typehints: description
    bibtex_reference_style: author_year
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [sideways.js]
    html_copy_source: false
    html_use_index: false
    html_context: {default_mode: light}
    html_theme_options:
      use_download_button: false
      navbar_persistent: []  # or the search box appears twice
      logo: {text: PEGP}
    myst_heading_anchors: 3
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_render_markdown_format: myst
