// A drive's command buttons.

import { devicePath, freshId, post, postNow } from "./api.js";
import { ask, expectOk, labelled, report } from "./dialogs.js";
import { button, card, h } from "./dom.js";
import { fieldControl } from "./fields.js";
import { messageOf, rangeText, words } from "./format.js";
import { jogButtons } from "./jog.js";

const STOPS = ["stop", "quick_stop"];
/** These never start motion or lose a setting, so they run without a question. */
const HARMLESS = ["enable", "disable", "reset_fault"];
const MOVES = ["move_absolute", "move_relative", "move_velocity"];

/**
 * @template {HTMLButtonElement} T
 * @param {Command} command
 * @param {T} element
 */
function guarded(command, element) {
  element.disabled = !command.permitted;
  element.title = command.denied ?? command.description;
  return element;
}

/**
 * @param {string} device
 * @param {Command[]} commands
 * @param {Session} session
 * @param {AbortSignal} signal
 */
export function commandPanel(device, commands, session, signal) {
  const jog = jogButtons(device, signal);
  /** @param {string[]} names */
  const named = (names) => commands.filter((command) => names.includes(command.name));

  /**
   * @param {Command} command
   * @param {Value[]} values
   */
  function call({ name }, values = []) {
    const send = STOPS.includes(name) || name === "disable" ? postNow : post;
    return send(`${devicePath(device)}/call/${encodeURIComponent(name)}`, {
      arguments: values,
      id: freshId(),
    });
  }

  /** @param {Command} command */
  function direct(command) {
    const isStop = STOPS.includes(command.name);
    const run = async () => {
      jog.release(!isStop);
      report(words(command.name), await call(command));
    };
    const element = guarded(command, button(words(command.name), run, isStop ? `stop ${command.name}` : ""));
    if (isStop) {
      // A stop goes out at the touch: a second finger, or one that slips, makes no click.
      element.onpointerdown = () => void (element.disabled || run());
      element.onclick = (event) => void (event.detail === 0 && run());
    }
    return element;
  }

  /** @param {Command} command */
  function move(command) {
    const title = words(command.name);
    const controls = command.arguments.map((argument) => {
      const control = fieldControl(argument);
      control.element.ariaLabel = words(argument.name);
      control.element.setAttribute(
        "placeholder",
        argument.unit ? `${argument.name}, ${argument.unit}` : argument.name,
      );
      control.element.title = rangeText(argument);
      control.element.disabled = !command.permitted;
      return control;
    });
    const go = guarded(command, h("button", {}, title));
    const form = h("form", "move", ...controls.map((control) => control.element), go);
    form.onsubmit = async (event) => {
      event.preventDefault();
      // A double click must not move twice.
      go.disabled = true;
      setTimeout(() => (go.disabled = false), 500);
      try {
        report(
          title,
          await call(
            command,
            controls.map((control) => control.read()),
          ),
        );
      } catch (error) {
        report(title, { result: "invalid", message: messageOf(error) });
      }
    };

    return form;
  }

  /** @param {Command} command */
  function asking(command) {
    const title = words(command.name);
    const open = () => {
      const controls = command.arguments.map((argument) => ({ argument, ...fieldControl(argument) }));
      const fields = controls.map(({ argument, element }) => {
        const hint = [argument.description, rangeText(argument) || argument.unit].filter(Boolean).join("; ");
        return labelled(words(argument.name), element, hint);
      });
      ask(`${title}: ${device}`, [h("p", {}, command.description), ...fields], "Run", async () => {
        expectOk(
          title,
          await call(
            command,
            controls.map((control) => control.read()),
          ),
        );
      });
    };
    return guarded(command, button(`${title}…`, open));
  }

  const [jogCommand] = named(["jog"]);
  const others = commands.filter(({ name }) => ![...STOPS, ...HARMLESS, ...MOVES, "jog"].includes(name));
  const denied = commands.every((command) => !command.permitted || command.access === "read");
  const why = session.user ? commands.find((command) => command.denied)?.denied : "Sign in to send commands.";
  const more = h("div", "buttons", ...others.map(asking));
  const isLong = others.length > 4;
  const controls = h(
    "fieldset",
    { className: "body stack", disabled: true },
    denied && why && h("p", "muted", why),
    h("div", "buttons even", ...named(HARMLESS).map(direct)),
    jogCommand && h("div", "buttons even", ...jog.buttons.map((each) => guarded(jogCommand, each))),
    jogCommand && h("small", "hint", "The motor runs only while you hold the button."),
    ...named(MOVES).map(move),
    isLong ? h("details", {}, h("summary", {}, `More commands (${others.length})`), more) : more,
  );
  return {
    element: commands.length > 0 && card("commands", "Commands", [], controls),
    /** These stay usable whatever the state: the gateway keeps a stop for a drive that is silent. */
    stops: named(STOPS).map(direct),
    /** @param {boolean} isReady whether the drive is known to answer */
    setReady(isReady) {
      if (!isReady) jog.release();
      controls.disabled = !isReady;
    },
  };
}
