// The style and the filter of the HTML report. Without scripts the page still shows everything.

export const STYLE = `
:root { color-scheme: light dark; --page: #fff; --ink: #1b1f24; --faint: #59636e; --rule: #d5dae0; --well: #f4f6f8;
  --passed: #1a7f37; --failed: #c4192b; --differs: #9a6700; --skipped: #6e7781; }
@media (prefers-color-scheme: dark) { :root { --page: #12161b; --ink: #e4e9ee; --faint: #9aa4af; --rule: #343b44;
  --well: #1b2129; --passed: #4ac26b; --failed: #ff7b80; --differs: #d9a936; --skipped: #8d96a0; } }
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0 auto; max-width: 76rem; padding: 1.5rem; background: var(--page); color: var(--ink);
  font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 1.6rem; }
h2 { margin: 1.8rem 0 .5rem; font-size: 1.1rem; }
p { margin: .3rem 0; }
pre, code { font: 13px/1.4 ui-monospace, monospace; }
pre { margin: .5rem 0; padding: .6rem; background: var(--well); white-space: pre-wrap; }
.passed { --tone: var(--passed); } .failed { --tone: var(--failed); }
.differs { --tone: var(--differs); } .skipped { --tone: var(--skipped); }
.faint { color: var(--faint); }
.verdict { margin-top: .7rem; color: var(--tone); font-size: 1.15rem; font-weight: 600; }
.text { display: grid; grid-template-columns: 15rem 1fr; gap: .3rem 1rem; padding: .55rem 0; border-top: 1px solid var(--rule); }
.bar { display: flex; gap: 1px; height: .45rem; margin: .25rem 0; }
.bar i { min-width: 3px; background: var(--tone); }
.clause { margin: 0 .2rem .2rem 0; padding: 0 .35rem; border: 1px solid var(--tone); border-radius: 3px; background: none;
  color: var(--tone); font: 12px/1.6 ui-monospace, monospace; cursor: pointer; }
.clause.failed, .clause.differs { background: var(--tone); color: var(--page); font-weight: 700; }
.clause.skipped { border-style: dashed; }
form { position: sticky; top: 0; display: flex; flex-wrap: wrap; gap: .4rem 1rem; align-items: center; padding: .6rem 0;
  background: var(--page); }
input[type=search] { flex: 1 1 16rem; padding: .35rem .5rem; font: inherit; }
label { color: var(--tone); white-space: nowrap; }
details { border-top: 1px solid var(--rule); }
details > div { padding: 0 0 .7rem 5.5rem; }
summary { display: grid; grid-template-columns: 4.5rem 19rem 1fr 11rem; gap: 0 1rem; padding: .3rem 0; cursor: pointer; }
summary b { color: var(--tone); }
summary:hover { background: var(--well); }
@media (max-width: 50rem) { .text, summary { grid-template-columns: 1fr; } details > div { padding-left: 0; } }
`;

export const SCRIPT = `
const form = document.querySelector("form");
const search = form.elements.search;
const cases = [...document.querySelectorAll("details")];
const cites = (one, clause) => one.dataset.clauses.toLowerCase().split("|").includes(clause);
function filter() {
  const wanted = search.value.trim().toLowerCase();
  const isClause = cases.some((one) => cites(one, wanted));
  const matches = (one) => (isClause ? cites(one, wanted) : one.textContent.toLowerCase().includes(wanted));
  for (const one of cases) one.hidden = !form.elements[one.className].checked || !matches(one);
  form.elements.shown.value = cases.filter((one) => !one.hidden).length + " of " + cases.length + " shown";
}
form.hidden = false;
form.addEventListener("input", filter);
form.addEventListener("submit", (event) => event.preventDefault());
for (const button of document.querySelectorAll(".clause")) {
  button.addEventListener("click", () => {
    search.value = button.value;
    filter();
    document.getElementById("cases").scrollIntoView();
  });
}
filter();
`;
