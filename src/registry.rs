//! The databases, workloads and faults that the command line offers.

use std::sync::{Arc, OnceLock};

use anyhow::Result;
use shakedown_checker::{unknown_name, workload_named};
use shakedown_cluster::DatabaseKind;
use shakedown_nemesis::FaultKind;
use shakedown_workloads::WorkloadKind;

use crate::exit::bad_input;

static INSTALLED: OnceLock<Registry> = OnceLock::new();

/// What `--db`, `--workload` and `--nemesis` can name. Give one to [`crate::main_with`] to add your own.
#[derive(Clone)]
pub struct Registry {
    databases: Vec<DatabaseKind>,
    workloads: Vec<WorkloadKind>,
    faults: Vec<Arc<dyn FaultKind>>,
}

impl Registry {
    /// All that ships with Shakedown.
    pub fn builtin() -> Self {
        Self {
            databases: shakedown_cluster::db::builtin(),
            workloads: shakedown_workloads::builtin(),
            faults: shakedown_nemesis::kinds::builtin(),
        }
    }

    /// Adds a database, in place of any of the same name.
    pub fn with_database(mut self, database: DatabaseKind) -> Self {
        self.databases.retain(|known| known.name != database.name);
        self.databases.push(database);
        self
    }

    /// Adds a workload, in place of any of the same name.
    pub fn with_workload(mut self, workload: WorkloadKind) -> Self {
        self.workloads.retain(|known| known.name != workload.name);
        self.workloads.push(workload);
        self
    }

    /// Adds a kind of fault, in place of any of the same name.
    pub fn with_fault(mut self, fault: impl FaultKind + 'static) -> Self {
        self.faults.retain(|known| known.name() != fault.name());
        self.faults.push(Arc::new(fault));
        self
    }

    /// Makes it the program's registry, once and for all.
    pub(crate) fn install(self) {
        INSTALLED.get_or_init(|| self);
    }

    pub(crate) fn installed() -> &'static Self {
        INSTALLED.get_or_init(Self::builtin)
    }

    pub(crate) fn database(&self, name: &str) -> Result<DatabaseKind> {
        find("database", name, &self.databases, |kind| kind.name)
    }

    /// Takes Elle's names too.
    pub(crate) fn workload(&self, name: &str) -> Result<WorkloadKind> {
        let name = workload_named(name).unwrap_or(name);
        find("workload", name, &self.workloads, |kind| kind.name)
    }

    pub(crate) fn faults(&self) -> &[Arc<dyn FaultKind>] {
        &self.faults
    }
}

fn find<T: Copy>(what: &str, name: &str, kinds: &[T], name_of: fn(&T) -> &'static str) -> Result<T> {
    let found = kinds.iter().find(|kind| name_of(kind) == name);
    found.copied().ok_or_else(|| bad_input(unknown_name(what, name, kinds.iter().map(name_of))))
}
