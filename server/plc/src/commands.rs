//! Turns a block that a PLC writes in every cycle into commands that run once, and keeps their results.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use drivegate_core::{Cause, Outcome, Value, Verdict};
use drivegate_hub::{Action, Arguments, Arrival, Caller, Device, Hub, Request};
use drivegate_line::QUEUE_TIME;
use drivegate_line::starts_motion;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::map::{COMMAND_WORDS, COMMANDS, IGNORED, RESULTS, WORKING};

/// How often a stop that is held is sent again to a drive that moves.
const HELD_STOP: Duration = Duration::from_millis(250);
const WATCH_EVERY: Duration = Duration::from_millis(20);

/// A sequence number, a code and an argument.
pub type Block = [u16; COMMAND_WORDS];

/// When a connection's latest request came.
pub type Heard = Arc<Mutex<Instant>>;

/// What one connection has last written to one unit.
#[derive(Default)]
pub struct Written {
    block: Option<Block>,
    stopped: Option<Instant>,
}

/// What a client is told about one unit, whichever of its connections asks.
struct Account {
    caller: Caller,
    device: String,
    block: Block,
    number: u16,
    result: u16,
    started_move: u32,
    /// Counts its commands, so that a late result cannot replace a newer one.
    commands: u64,
    /// Of the connection that wrote the block last.
    heard: Heard,
    motion: Motion,
}

/// The motion that a client has started.
#[derive(Default)]
struct Motion {
    /// Commands that have no result yet.
    starting: u32,
    /// The device's count of starts after the latest that has.
    count: Option<u64>,
    /// The watchdog has stopped both.
    is_stopped: bool,
}

/// Every client's accounts. Only listed clients write, so it is bounded by the settings.
pub struct Ledger {
    hub: Arc<Hub>,
    accounts: Mutex<BTreeMap<(IpAddr, u8), Account>>,
}

/// One write of the block.
pub struct Write<'a> {
    pub key: (IpAddr, u8),
    pub caller: &'a Caller,
    pub device: &'a Arc<Device>,
    pub block: Block,
    pub arrival: Arrival,
    pub heard: &'a Heard,
}

pub fn is_stop(code: u16) -> bool {
    matches!(code, 1 | 2)
}

impl Ledger {
    pub fn new(hub: Arc<Hub>) -> Self {
        Self { hub, accounts: Mutex::default() }
    }

    /// The result and the block, as registers.
    pub fn exchange(&self, key: (IpAddr, u8)) -> [u16; 8] {
        self.accounts.lock().get(&key).map_or([0; 8], |account| {
            let ([number, code, high, low], id) = (account.block, account.started_move);
            [account.number, account.result, (id >> 16) as u16, id as u16, number, code, high, low]
        })
    }

    pub fn write(
        self: &Arc<Self>,
        written: &mut Written,
        Write { key, caller, device, block, arrival, heard }: Write<'_>,
    ) {
        let ([number, code, ..], before) = (block, written.block.replace(block));
        let mut accounts = self.accounts.lock();
        let account = accounts.entry(key).or_insert_with(|| Account {
            caller: caller.clone(),
            device: device.name().into(),
            block,
            number: 0,
            result: 0,
            started_move: 0,
            commands: 0,
            heard: heard.clone(),
            motion: Motion::default(),
        });
        // A PLC that has only connected anew still waits for the result of this very block.
        let is_known = account.commands > 0 && account.block == block;
        (account.block, account.heard) = (block, heard.clone());
        let is_due = match before {
            _ if is_stop(code) && before.is_none_or(|before| before[..2] != block[..2]) => true,
            _ if is_stop(code) => {
                written.stopped.is_none_or(|at| at.elapsed() >= HELD_STOP) && is_moving(device)
            }
            Some([last, ..]) => last != number,
            None => !is_known,
        };
        if !is_due {
            return;
        }
        written.stopped = Some(Instant::now());
        let runs = code != 0 && (before.is_some() || is_stop(code));
        let result = if runs { WORKING } else { IGNORED * u16::from(code != 0) };
        (account.number, account.result, account.started_move) = (number, result, 0);
        account.commands += 1;
        if !runs {
            return;
        }
        let (action, command) = (action(device, block), account.commands);
        let starts = matches!(&action, Action::Call(name, _) if device.profile().commands.iter().any(|each| each.name == *name && starts_motion(each)));
        account.motion.starting += u32::from(starts);
        account.motion.is_stopped &= !starts;
        account.motion.count = account.motion.count.filter(|_| !is_stop(code));
        drop(accounts);
        let time_left = Some(QUEUE_TIME.saturating_sub(arrival.stamp.age()));
        let (pending, ledger, device) = (
            self.hub.submit_from(arrival, caller, device.name(), Request { action, id: None, time_left }),
            self.clone(),
            device.clone(),
        );
        tokio::spawn(async move {
            let answer = pending.answer().await;
            let verdict = answer.outcome.verdict;
            let mut accounts = ledger.accounts.lock();
            let Some(account) = accounts.get_mut(&key) else { return };
            account.motion.starting -= u32::from(starts);
            if starts && matches!(verdict, Verdict::Ok | Verdict::Unknown) {
                account.motion.count = Some(device.start_count());
            }
            if account.commands == command {
                account.result =
                    (1..).zip(RESULTS).find(|(_, each)| *each == verdict).map_or(0, |(code, _)| code);
                account.started_move = answer.to_json(())["move"].as_u64().unwrap_or(0) as u32;
            }
        });
    }

    /// Stops what each client that has fallen silent has started, unless another has taken over. Never returns.
    pub async fn watch(self: Arc<Self>, limit: Duration) {
        loop {
            tokio::time::sleep(WATCH_EVERY).await;
            let mut stops = Vec::new();
            for account in
                self.accounts.lock().values_mut().filter(|account| account.heard.lock().elapsed() >= limit)
            {
                let Motion { starting, count, is_stopped } = &mut account.motion;
                // A device that a reload has renewed counts from 0.
                let is_own = |count| {
                    self.hub.device(&account.device).is_some_and(|device| device.start_count() <= count)
                };
                if !std::mem::replace(is_stopped, true) && (*starting > 0 || count.take().is_some_and(is_own))
                {
                    stops.push((account.caller.clone(), account.device.clone()));
                }
            }
            for (caller, device) in stops {
                tracing::warn!(
                    device,
                    "{} has been silent for {limit:?}: stopping what it started",
                    caller.user
                );
                let has_stop = self.hub.is_stop(&device, COMMANDS[0]);
                let stop =
                    Action::Call(COMMANDS[usize::from(!has_stop)].into(), Arguments::Positional(Vec::new()));
                drop(self.hub.submit(&caller, &device, stop.into()));
            }
        }
    }
}

fn is_moving(device: &Device) -> bool {
    let good = |path| device.sample(device.profile().by_path(path)?).good().cloned();
    good("status/moving") == Some(Value::Bool(true)) || good("status/move/state") == Some("running".into())
}

fn action(device: &Device, [_, code, high, low]: Block) -> Action {
    let Some(&name) = COMMANDS.get(usize::from(code).wrapping_sub(1)) else {
        let why = format!("the codes are 0 to {}", COMMANDS.len());
        return Action::MalformedCall(format!("code {code}"), Outcome::invalid(Cause::UnknownName, why));
    };
    // One function block fits every drive, so one that lacks a kind of stop gets the other.
    let name =
        if is_stop(code) && !device.profile().is_stop(name) { COMMANDS[usize::from(2 - code)] } else { name };
    let bits = u32::from(high) << 16 | u32::from(low);
    let argument = match code {
        7..=9 => Some(Value::Int((bits as i32).into())),
        // The shortest decimal of the single is the number that was meant.
        10.. => Some(Value::Float(f32::from_bits(bits).to_string().parse().unwrap_or(f64::NAN))),
        _ => None,
    };
    Action::Call(name.into(), Arguments::Positional(argument.into_iter().collect()))
}
