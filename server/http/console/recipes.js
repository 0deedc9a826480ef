// A group's recipes. One is applied only after what it would change has been shown.

import { choose, chosen } from "./address.js";
import { devicePath, freshId, get, post } from "./api.js";
import { changeRow, changeTable } from "./changes.js";
import { ask, expectOk, labelled } from "./dialogs.js";
import { button, card, fill, h, note, options, setNote, setText } from "./dom.js";
import { messageOf } from "./format.js";
import { report } from "./messages.js";
import { once, sends } from "./pending.js";
import { postMotion } from "./stop.js";

/** @param {RecipePart[]} drives */
function previewRows(drives) {
  return drives.flatMap(({ device, changes, move }) => [
    ...changes.map((change) => changeRow({ ...change, path: `${device}: ${change.path}` }, "not known")),
    ...(move
      ? [
          changeRow(
            { ...move, path: `${device}: position` },
            "not known",
            move.in_place ? "In place" : h("span", "badge warn", "Moves"),
          ),
        ]
      : []),
  ]);
}

/**
 * What the user has agreed to. A position that jitters by a count is no other plan.
 * @param {RecipePart[]} drives
 */
const gist = (drives) =>
  JSON.stringify(drives.map(({ device, changes, move }) => [device, changes, move?.right, move?.in_place]));

/**
 * @param {string} group
 * @param {Command[]} commands
 * @param {Samples} samples kept up to date by the page
 * @param {AbortSignal} signal
 */
export function recipePanel(group, commands, samples, signal) {
  const [applying, saving] = ["apply_recipe", "save_recipe"].map((wanted) =>
    commands.find(({ name }) => name === wanted),
  );
  if (!applying || !saving) return undefined;
  const path = devicePath(group);
  const [picker, preview, state] = [h("select", { ariaLabel: "Recipe" }), h("div"), note("p", "live grow")];
  const outcome = h("p", "problem");
  /** @type {{ name: string, drives: RecipePart[] } | undefined} */
  let shown;
  let [turn, lastState] = [0, ""];

  /**
   * @param {string} name
   * @returns {Promise<RecipePart[]>}
   */
  const read = async (name) => (await get(`${path}/recipes/${encodeURIComponent(name)}`, { signal })).drives;

  async function show() {
    const [name, own] = [picker.value, ++turn];
    [shown, apply.disabled] = [undefined, true];
    fill(preview, name && h("p", "body muted", "Reading the drives…"));
    try {
      const drives = name ? await read(name) : [];
      if (!name || own !== turn) return;
      const [rows, same] = [previewRows(drives), drives.reduce((sum, { unchanged }) => sum + unchanged, 0)];
      const writes = drives.flatMap(({ changes }) => changes).length;
      fill(
        preview,
        rows.length > 0 && changeTable("Recipe", rows),
        h("p", "body muted sum", `Values to write: ${writes}. Already right: ${same}.`),
      );
      [shown, apply.disabled] = [{ name, drives }, !applying?.permitted];
    } catch (error) {
      if (own === turn) fill(preview, h("p", "body problem", messageOf(error)));
    }
  }

  async function list() {
    try {
      /** @type {{ recipes: string[] }} */
      const { recipes } = await get(`${path}/recipes`, { signal });
      const none = recipes.length ? "Choose a recipe…" : "No recipes yet";
      fill(picker, ...options(["", ...recipes], chosen("recipe"), none));
      await show();
    } catch (error) {
      fill(preview, h("p", "body problem", messageOf(error)));
    }
  }

  async function run() {
    if (!shown) return;
    const { name, drives } = shown;
    // The preview may have stood for hours, and the file or the machine may have changed.
    const isCurrent = async () => gist(await read(name).catch(() => [])) === gist(drives);
    const result = await postMotion(
      group,
      `${path}/call/apply_recipe`,
      { arguments: [name], id: freshId() },
      isCurrent,
    );
    report(group, `Apply ${name}`, result);
    if (result.result !== "ok") void show();
  }

  function askToSave() {
    const name = h("input", { required: true, autocomplete: "off", maxLength: 64 });
    const content = [
      h("p", {}, saving?.description),
      labelled("Name", name, "A recipe of that name is replaced, and kept as NAME.toml.old."),
    ];
    ask(
      `Save a recipe: ${group}`,
      content,
      "Save",
      async () => {
        expectOk(
          group,
          "Save recipe",
          await post(`${path}/call/save_recipe`, { arguments: [name.value], id: freshId() }),
        );
        void list();
      },
      `${path}/call/save_recipe`,
    );
  }

  /** @param {string} name */
  async function tellFailure(name) {
    const query = new URLSearchParams({ device: group, kinds: "recipe_applied", limit: "1" });
    /** @type {Entry | undefined} */
    const entry = (await get(`journal?${query}`, { signal }).catch(() => null))?.entries[0];
    if (lastState === `${name} failed` && entry?.text.endsWith(lastState))
      setText(outcome, entry.detail ?? "");
  }

  const apply = sends(
    `${path}/call/apply_recipe`,
    button("Apply", () => once(`${path}/call/apply_recipe`, run), "primary"),
  );
  const save = button("Save as a recipe…", askToSave);
  [apply.disabled, apply.title] = [true, applying.denied ?? applying.description];
  [save.disabled, save.title] = [!saving.permitted, saving.denied ?? saving.description];
  picker.onchange = () => {
    choose({ recipe: picker.value });
    void show();
  };
  void list();
  const nameNow = () => String(samples["status/recipe/name"]?.value ?? "");
  return {
    element: card("control", "Recipes", [picker, apply, save], h("div", "body", state, outcome), preview),
    update() {
      const [name, now] = [nameNow(), samples["status/recipe/state"]?.value];
      const matches = samples["status/recipe/matches"]?.value
        ? "The machine matches it."
        : "The machine no longer matches it.";
      /** @type {Record<string, string>} */
      const texts = {
        applying: `Applying ${name}…`,
        applied: `${name} was applied. ${matches}`,
        failed: `${name} has failed, and nothing was undone.`,
      };
      setNote(state, texts[String(now)] ?? "No recipe has been applied since the gateway started.");
      if (lastState === `${name} ${now}`) return;
      if (lastState && now !== "applying") void show();
      lastState = `${name} ${now}`;
      setText(outcome, "");
    },
    onStatus() {
      if (lastState.endsWith(" failed")) void tellFailure(nameNow());
    },
  };
}
