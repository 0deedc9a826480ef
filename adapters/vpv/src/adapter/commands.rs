//! The commands, all made of remote signals.

use std::time::Duration;

use drivegate_core::{Cause, Done, Fault, Link, refuse, retry};

use super::signals::{PATIENCE, SignalState, held};
use super::state::Vpv;
use super::stop::JOG;
use crate::map::Output::{Alm, Mton, Sz, Wng};
use crate::map::Signal::{self, Dr, Emg, Fjog, Rjog, Rst, Son, Ss1, Ss2, Ss3, Ss4, Ss5, Zcan, Zst};

/// The commands that a profile may list. The line runs `read_parameters` itself.
pub const COMMANDS: [&str; 9] = [
    "enable",
    "disable",
    "reset_fault",
    "jog",
    "stop",
    "quick_stop",
    "release_quick_stop",
    "start_positioning",
    "read_parameters",
];

/// The signals that can set a powered motor going.
const RUN: [Signal; 4] = [Dr, Fjog, Rjog, Zst];
const SELECT: [Signal; 5] = [Ss1, Ss2, Ss3, Ss4, Ss5];
/// How long `disable` lets the motor brake before it takes the power away.
const BRAKING: Duration = Duration::from_secs(1);

fn check_healthy(state: SignalState) -> Result<(), Fault> {
    if state.has(Alm) {
        return refuse("an alarm is present: call reset_fault first");
    }
    if state.shows(Emg) {
        return refuse("the emergency stop (EMG) is on: call release_quick_stop first");
    }
    Ok(())
}

/// A run signal given to an unpowered motor would start it later, when nobody expects it.
fn check_powered(state: SignalState) -> Result<(), Fault> {
    check_healthy(state)?;
    if state.has(Mton) { Ok(()) } else { refuse("the servo is off: call enable first") }
}

impl Vpv {
    pub(super) async fn run(&self, link: &dyn Link, name: &str, argument: Option<i64>) -> Done {
        match (name, argument) {
            ("enable", None) => self.enable(link).await,
            ("disable", None) => self.disable(link).await,
            ("reset_fault", None) => self.reset_fault(link).await,
            ("release_quick_stop", None) => self.release_quick_stop(link).await,
            ("jog", Some(1)) => self.jog(link, Fjog, Rjog).await,
            ("jog", Some(-1)) => self.jog(link, Rjog, Fjog).await,
            ("start_positioning", Some(select @ 0..=31)) => self.start_positioning(link, select).await,
            _ => Err(Fault::Invalid(Cause::Other, format!("a VPV cannot run {name} with these arguments"))),
        }
    }

    async fn enable(&self, link: &dyn Link) -> Done {
        let state = self.prepare(link).await?;
        check_healthy(state)?;
        if let Some(signal) = state.first_shown(&RUN) {
            return refuse(format!(
                "{signal} is on, so the motor would start: call stop, or open the terminal that holds it"
            ));
        }
        // A second try could come seconds late, after the state has changed.
        self.set(link, &[(Son, true)]).await?;
        match self.confirm_on(link, Son).await {
            Ok(state) if state.has(Mton) => {}
            Ok(_) => {
                let state = self.await_state(link, PATIENCE, |state| state.has(Mton)).await;
                if !state.is_ok_and(|state| state.has(Mton)) {
                    return Ok("SON is on; the drive does not report the motor as powered yet".into());
                }
            }
            Err(fault @ Fault::Refused(_)) => {
                self.clear(&*link.for_cleanup(), &[Son]).await.map_err(Fault::unconfirmed)?;
                return Err(fault);
            }
            Err(fault) => return Err(Fault::unconfirmed(fault)),
        }
        Ok("the servo is on".into())
    }

    async fn disable(&self, link: &dyn Link) -> Done {
        let state = self.prepare(link).await?;
        // However braking goes, the power must still be taken away.
        let halted = if state.has(Sz) { self.clear_run_signals(link).await } else { self.brake(link).await };
        self.clear(link, &[Son]).await?;
        let is_off = |state: SignalState| !state.has(Mton);
        let servo = if is_off(self.confirm_off(link, &[Son]).await?)
            || self.await_state(link, PATIENCE, is_off).await.is_ok_and(is_off)
        {
            "the servo is off"
        } else {
            "SON is off; the drive does not report the motor as unpowered yet"
        };
        Ok(match halted {
            Ok(()) => servo.into(),
            Err(fault) => format!("{servo}, but a run signal may still be set: {fault}"),
        })
    }

    async fn brake(&self, link: &dyn Link) -> Result<(), Fault> {
        self.halt(link, None).await?;
        self.await_state(link, BRAKING, |state| state.has(Sz)).await.map(drop)
    }

    async fn reset_fault(&self, link: &dyn Link) -> Done {
        let mut state = self.prepare(link).await?;
        if state.has(Alm) {
            state = self.disarm(link).await?;
        } else if !state.has(Sz) || (state.shows(Son) && state.first_shown(&RUN).is_some()) {
            // The manual does not say what RST does to a motor that runs.
            return if state.has(Wng) {
                refuse("there is only a warning, and the motor is running: stop it first")
            } else {
                Ok("there is no alarm".into())
            };
        }
        self.pulse(link, Rst, state).await?;
        if self
            .await_state(link, PATIENCE, |state| !state.has(Alm))
            .await
            .map_err(Fault::unconfirmed)?
            .has(Alm)
        {
            return refuse("the alarm is still present: remove its cause, or power-cycle the drive");
        }
        Ok("there is no alarm now".into())
    }

    async fn release_quick_stop(&self, link: &dyn Link) -> Done {
        if self.prepare(link).await?.shows(Emg) {
            self.disarm(link).await?;
        }
        self.set(link, &[(Emg, false)]).await?;
        self.confirm_off(link, &[Emg]).await?;
        Ok("the emergency stop is off".into())
    }

    /// Makes sure that the motor stays still once an alarm or EMG no longer holds it.
    async fn disarm(&self, link: &dyn Link) -> Result<SignalState, Fault> {
        self.clear_run_signals(link).await?;
        self.clear(link, &[Son]).await?;
        let starter = |state: SignalState| state.first_shown(&RUN).filter(|_| state.shows(Son));
        let state = self.await_state(link, PATIENCE, |state| starter(state).is_none()).await?;
        match starter(state) {
            None => Ok(state),
            Some(signal) => refuse(format!("the motor would start, since SON is held and {}", held(signal))),
        }
    }

    async fn jog(&self, link: &dyn Link, wanted: Signal, opposite: Signal) -> Done {
        check_powered(self.prepare(link).await?)?;
        let started = async {
            self.set(link, &JOG.map(|signal| (signal, signal == wanted))).await?;
            if self.confirm_on(link, wanted).await?.shows(opposite) {
                self.confirm_off(link, &[opposite]).await?;
            }
            Ok(format!("{wanted} is on"))
        };
        let started: Done = started.await;
        if let Err(Fault::Refused(_)) = started {
            self.clear(&*link.for_cleanup(), &JOG).await.map_err(Fault::unconfirmed)?;
        }
        started
    }

    async fn start_positioning(&self, link: &dyn Link, select: i64) -> Done {
        let state = self.prepare(link).await?;
        check_powered(state)?;
        if let Some(signal) = state.first_shown(&[Dr, Fjog, Rjog]).filter(|_| !state.has(Sz)) {
            return refuse(format!("the motor is running on {signal}: call stop first"));
        }
        if state.shows(Zcan) {
            return refuse("ZCAN is on, which would cancel the move: call stop, or open its terminal");
        }
        let levels: Vec<_> =
            SELECT.into_iter().zip(0..).map(|(signal, bit)| (signal, select >> bit & 1 == 1)).collect();
        // Without ZST the selection does nothing.
        retry(async || self.set(link, &levels).await).await.map_err(Fault::before_effect)?;
        let wrong = |state: SignalState| levels.iter().find(|(signal, level)| state.shows(*signal) != *level);
        let state = self.await_state(link, PATIENCE, |state| wrong(state).is_none()).await?;
        if let Some((signal, _)) = wrong(state) {
            return refuse(format!(
                "a terminal or P625 overrides {signal}, so another entry would run; ZST was not given"
            ));
        }
        self.pulse(link, Zst, state).await?;
        Ok(format!("ZST was given, with {select} on SS1 to SS5"))
    }
}
