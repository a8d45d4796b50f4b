"""How ``report.html`` looks, on a screen and on paper."""

STYLE = """
@page { margin: 16mm; @bottom-right { content: counter(page) " / " counter(pages); font: 8pt sans-serif; } }
html { font: 15px/1.45 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: #1a1a1a; background: white; }
body { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; margin: 0; }
h2 { font-size: 1.25rem; margin: 2rem 0 0.6rem; border-bottom: 1px solid #888; }
h3 { font-size: 1rem; margin: 1.2rem 0 0.3rem; }
h2, h3 { break-after: avoid; }
p { margin: 0.6rem 0; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: 0.3rem 0.8rem 0.3rem 0; border-bottom: 1px solid #ddd; }
thead th { border-bottom-color: #888; overflow-wrap: normal; }
tr, figure, li, pre { break-inside: avoid; }
small, figcaption, .quiet { color: #555; }
small { display: block; font-weight: normal; }
code, pre { font: 0.9em ui-monospace, Consolas, "DejaVu Sans Mono", monospace; }
pre { padding: 0.6rem; border: 1px solid #ddd; white-space: pre-wrap; }
figure { margin: 1.2rem 0; text-align: center; }
img { max-width: 100%; }
.wide { overflow-x: auto; }
.results th:first-child { min-width: 9rem; }
.results td { white-space: nowrap; }
.facts th { width: 28%; font-weight: normal; }
.summary { padding: 0.5rem 0.8rem; border-left: 0.35rem solid; font-size: 1.1rem; font-weight: bold; }
.met { color: #14632b; }
.open { color: #8a5200; font-weight: bold; }
.broken { color: #b00020; font-weight: bold; }
.steps { display: inline-block; vertical-align: top; width: 27rem; max-width: 100%; margin-right: 2rem; }
.steps table { font-size: 0.85rem; }
.steps td, .steps th { padding: 0.1rem 0.6rem 0.1rem 0; white-space: nowrap; }
@media print {
  html { font-size: 9.5pt; }
  body { max-width: none; margin: 0; padding: 0; }
  img { max-height: 108mm; }
  .wide { overflow: visible; }
  .results td { white-space: normal; overflow-wrap: normal; }
  .steps { width: 47%; margin-right: 2%; }
}
"""
