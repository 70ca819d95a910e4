//! The flags of `run`, checked and with every default settled. Nothing here touches a node or a database.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use shakedown_checker::Profile;
use shakedown_cluster::{ClockMode, Replication};
use shakedown_nemesis::{FaultKind, Nemesis, Plan, Schedule};
use shakedown_store::TestInfo;
use shakedown_workloads::{Dialect, Load, Workload, WorkloadKind};

use super::Args;
use crate::deployment::Blueprint;
use crate::exit::bad_input;
use crate::invocation::Invocation;
use crate::{Registry, config, promises};

const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(60);
const QUIET_AFTER_PLAN: Duration = Duration::from_secs(10);
/// With fewer transactions due within `--max-recovery`, a lull in the load could pass for an outage.
const LEAST_TRANSACTIONS_PER_RECOVERY: f64 = 40.0;

/// What a run will do, its faults aside.
pub struct Settings {
    pub blueprint: Blueprint,
    pub load: Load,
    pub time_limit: Duration,
    /// Absent if the server is to be asked.
    pub profile: Option<Profile>,
    /// What a reader must know of the defaults that were chosen.
    pub notices: Vec<String>,
    workload: WorkloadKind,
    /// The value of `--nemesis`. Empty with `--plan`.
    requests: Vec<String>,
}

impl Settings {
    /// Every error is bad input.
    pub fn resolve(args: &Args) -> Result<(Self, Nemesis)> {
        Self::try_resolve(args).map_err(bad_input)
    }

    fn try_resolve(args: &Args) -> Result<(Self, Nemesis)> {
        let blueprint = args.deployment.resolve()?;
        let load = Load {
            concurrency: args.concurrency.total(blueprint.node_names().len()),
            rate: args.rate,
            isolation: args.isolation,
            read_from: args.read_from,
            // Short enough to type, and exact in any JSON reader.
            seed: args.seed.unwrap_or_else(|| rand::random::<u32>().into()),
            op_timeout: args.op_timeout,
        };
        let mut settings = Self {
            workload: Registry::installed().workload(&args.workload)?,
            profile: args.promises.as_deref().map(promises::load).transpose()?,
            time_limit: args.time_limit.unwrap_or(DEFAULT_TIME_LIMIT),
            blueprint,
            load,
            notices: Vec::new(),
            requests: Vec::new(),
        };
        // A database that is already running is asked for its dialect later. Until then, assume the most lenient.
        settings.build_workload(args, &settings.blueprint.dialect.unwrap_or(Dialect::Cockroach))?;
        ensure!(settings.time_limit >= Duration::from_secs(1), "--time-limit must be at least a second");
        if let (Some(limit), Some(rate)) = (args.max_recovery, args.rate) {
            let least = (LEAST_TRANSACTIONS_PER_RECOVERY / limit.as_secs_f64()).ceil();
            ensure!(
                rate >= least,
                "to tell an outage from a lull, this --max-recovery needs a --rate of {least} or more"
            );
        }
        let nemesis = settings.plan_faults(args)?;
        Ok((settings, nemesis))
    }

    fn plan_faults(&mut self, args: &Args) -> Result<Nemesis> {
        let own = args.deployment.site.config.as_deref().map(config::faults).transpose()?.unwrap_or_default();
        let own_names: Vec<_> = own.iter().map(|fault| fault.name.clone()).collect();
        let own = own.into_iter().map(|fault| Arc::new(fault) as Arc<dyn FaultKind>);
        let kinds: Vec<_> = own.chain(Registry::installed().faults().iter().cloned()).collect();
        let plan = if let Some(path) = &args.plan {
            ensure!(args.nemesis.is_empty(), "give --plan or --nemesis, not both");
            let plan = config::read(path, |source| Plan::parse(source.0))?;
            self.time_limit = args.time_limit.unwrap_or(Duration::from_secs((plan.end() + QUIET_AFTER_PLAN).as_secs()));
            let last = plan.faults.last().map(|fault| fault.at).unwrap_or_default();
            ensure!(last < self.time_limit, "the plan's last fault begins at {last:?}, which is past --time-limit");
            plan
        } else {
            self.requests = args.nemesis.iter().map(|request| request.trim().to_owned()).collect();
            if self.requests.is_empty() {
                self.requests = self.default_requests(own_names);
            }
            let is_none = self.requests.iter().any(|request| request == "none");
            ensure!(!is_none || self.requests.len() == 1, "--nemesis none cannot go with other faults");
            let requests = if is_none { Vec::new() } else { self.requests.clone() };
            let (time_limit, interval, overlap) = (self.time_limit, args.nemesis_interval, args.overlap);
            Schedule { requests, time_limit, interval, overlap }.plan(&self.blueprint.shape, self.load.seed)?
        };
        if plan.faults.is_empty() {
            self.notices.push("No faults are injected, so this run says nothing about failures.".into());
        }
        Nemesis::new(&plan, &kinds, &self.blueprint.shape, self.load.seed)
    }

    /// The user's own faults, and those of partition, kill and clock that suit the database.
    fn default_requests(&mut self, own: Vec<String>) -> Vec<String> {
        let Blueprint { shape, endpoints, options, .. } = &self.blueprint;
        let mut requests = Vec::new();
        requests.extend((shape.nodes.len() > 1).then_some("partition"));
        if let Some(database) = shape.database.as_ref().filter(|_| endpoints.is_empty()) {
            requests.extend((!database.roles().is_empty()).then_some("kill"));
            if options.clock_mode == Some(ClockMode::System) || database.reads_clock_through_libc() {
                requests.push("clock");
            } else {
                self.notices
                    .push("Clock faults are left out: this database needs nodes with clocks of their own.".into());
            }
        }
        requests.retain(|name| !own.iter().any(|other| other == name));
        let requests: Vec<_> = requests.into_iter().map(String::from).chain(own).collect();
        if requests.is_empty() { vec!["none".into()] } else { requests }
    }

    /// The workload, for a database that speaks `dialect`.
    pub fn build_workload(&self, args: &Args, dialect: &Dialect) -> Result<Arc<dyn Workload>> {
        self.load
            .validate(dialect)
            .and_then(|()| (self.workload.build)(&args.workload_options, &self.load, dialect))
            .map_err(bad_input)
    }

    /// Adds the defaults that were settled here, and the seed that repeats the run.
    pub(super) fn complete(&self, args: &Args, mut invocation: Invocation) -> Invocation {
        let mut settle = |name: &str, value: String| _ = invocation.settings.entry(name.into()).or_insert(value);
        settle("seed", self.load.seed.to_string());
        settle("time-limit", self.time_limit.as_secs_f64().to_string());
        if !self.requests.is_empty() {
            settle("nemesis", self.requests.join(","));
        }
        if self.blueprint.endpoints.is_empty() {
            settle("db", self.blueprint.name.into());
        }
        if self.blueprint.name == "postgres" {
            settle("replication", "sync".into());
        }
        if args.seed.is_none() {
            invocation.command.extend(["--seed".into(), self.load.seed.to_string()]);
        }
        invocation
    }

    /// What is known of the run before the database is up.
    pub(super) fn test_info(&self, args: &Args, nemesis: &Nemesis) -> TestInfo {
        let replication = if args.deployment.database.replication == Some(Replication::Async) { "-async" } else { "" };
        TestInfo {
            name: format!("{}{replication}-{}-{}", self.blueprint.name, self.workload.name, args.isolation),
            kind: "run".into(),
            seed: self.load.seed,
            workload: self.workload.name.into(),
            isolation: Some(args.isolation),
            nemesis: nemesis.kinds(),
            max_recovery_ms: args.max_recovery.map(|limit| limit.as_millis() as u64),
            ..TestInfo::default()
        }
    }
}
