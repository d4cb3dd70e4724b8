// The test plan: choosing one, its progress, the operator's prompts, and its report.

let plans = null; // as last listed
let wasRunning = null;

async function listPlans() {
  try {
    plans = (await request("plans", 15000)).plans;
    reloadForm();
  } catch {
    wasRunning = null; // so that the next state asks again
  }
}

const chosenPlan = () => plans?.find(({ name }) => name === $("plan-choice").value);
const planCommand = (route, body) => command(route, body, $("plan-note"), "plan");

// Each action is [label, click handler, whether it is enabled].
function showButtons(parent, actions) {
  showEach(parent, actions, (button, [label, action, may = true]) => {
    setText(button, label);
    button.onclick = action;
    button.disabled = busy || !may;
  });
}

function showChoice(running, isLive) {
  $("plan-choice").hidden = running;
  // A plan's form is long, so none is shown until one is chosen, unless there is only one.
  const offered = plans?.length > 1 ? [{ name: "" }, ...plans] : (plans ?? []);
  showEach($("plan-choice"), offered, (option, { name, title }) => {
    if (option.getAttribute("value") !== name) option.value = name;
    setText(option, title ? `${name}: ${title}` : name || "Choose a plan");
  });
  const plan = chosenPlan();
  $("particulars").hidden = running || !plan;
  $("plan-actions").hidden = !(running || plan);
  const fields = [...$("particulars").querySelectorAll("input")];
  for (const field of fields) field.placeholder = plan?.[field.name] ?? "";
  const given = () => Object.fromEntries(fields.map(({ name, value }) => [name, value]));
  showForm(plan?.name, running);
  const start = (resume) => async () => {
    const shown = { version: form.version, ...(resume ? {} : { changes }) };
    await planCommand("plan", { plan: plan.name, resume, ...shown, ...given() });
    reloadForm();
  };
  const actions = [["Start", start(false), isLive && Boolean(form) && !form.problem]];
  if (plan?.resume) actions.push([`Resume ${plan.resume}`, start(true), isLive && Boolean(form)]);
  showButtons($("plan-actions"), running ? [["Stop", () => planCommand("plan/stop", {})]] : actions);
}

function showQuestion(question) {
  const box = $("question");
  const typed = $("typed");
  box.hidden = !question;
  if (!question) return showButtons($("answers"), []);
  const send = (answer) => planCommand("plan/answer", { question: question.id, answer });
  const choices = Object.entries(question.choices);
  typed.hidden = choices.length > 0;
  setText($("prompt"), question.text);
  if (box.dataset.id !== String(question.id)) {
    box.dataset.id = question.id;
    box.dataset.since = performance.now();
    typed.value = "";
    if (!typed.hidden) typed.focus();
  }
  // Wait before enabling the buttons, so that a double tap cannot answer the next question too.
  const isRead = performance.now() - box.dataset.since > 500;
  const actions = choices.map(([label, answer]) => [label, () => send(answer), isRead]);
  showButtons($("answers"), typed.hidden ? actions : [["Enter", () => send(typed.value)]]);
  box.onsubmit = (event) => {
    event.preventDefault();
    if (!typed.hidden) send(typed.value);
  };
}

function showFigures({ head = [], rows = [] }) {
  const table = $("figures");
  const content = JSON.stringify([head, rows]);
  if (table.dataset.content === content) return;
  table.dataset.content = content;
  const heads = head.map(([label, unit]) => make("th", label, make("small", unit)));
  const body = rows.map((cells) => make("tr", ...cells.map((text) => make("td", text))));
  table.replaceChildren(make("tr", ...heads), ...body);
}

function showRun(run) {
  $("run").hidden = !run;
  showQuestion(run?.question);
  if (!run) return;
  const count = run.points ? `${run.points_taken} of ${run.points} points` : "no points chosen yet";
  const title = `${run.title}: ${count}`;
  setText($("run-title"), run.running ? title : `Last run. ${title}`);
  $("run").classList.toggle("ended", !run.running);
  setText($("criteria"), run.page.criteria);
  setText($("run-limit"), run.page.limit);
  Object.assign($("progress"), { max: run.points, value: run.points_taken });
  const list = $("messages");
  const isNew = list.lastChild?.textContent !== run.messages.at(-1);
  showEach(list, run.messages, (item, text) => setText(item, text));
  if (isNew) list.scrollTop = list.scrollHeight;
  setText($("standing"), run.standing ?? "");
  note($("run-error"), run.error ? sentence(run.error) : "", true);
  $("outcome").hidden = run.running || !run.verdict;
  setText($("verdict"), (run.verdict ?? "").toUpperCase());
  $("verdict").classList.toggle("pass", run.verdict === "pass");
  setText($("finding"), run.finding ?? "");
  showFigures(run.page);
  $("report").href = token ? `report?token=${encodeURIComponent(token)}` : "report";
  setText($("run-path"), run.report ?? run.path);
  showEach($("problems"), run.problems, (item, text) => setText(item, text));
}

function showPlan({ reading, run, page }) {
  $("plan").hidden = !page.has_plans;
  if (!page.has_plans) return;
  const running = Boolean(run?.running);
  if (running !== wasRunning) {
    wasRunning = running;
    if (!running) listPlans();
  }
  if (running && plans?.some(({ name }) => name === run.plan)) $("plan-choice").value = run.plan;
  showChoice(running, Boolean(reading));
  showRun(run);
}
