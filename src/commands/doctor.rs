//! `shakedown doctor`: what this machine or the nodes lack, and the command that mends it.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use shakedown_cluster::db::postgres;
use shakedown_cluster::{Cluster, INSTALL_SCRIPT, Requirement, Stop, lab};

use crate::deployment::SiteArgs;
use crate::exit::{Exit, bad_input};

#[derive(clap::Args)]
pub struct Args {
    /// Install the packages that the lab lacks, without starting their services. It needs root or sudo
    #[arg(long)]
    install: bool,
    #[command(flatten)]
    site: SiteArgs,
}

pub fn run(args: &Args) -> Result<Exit> {
    let findings = if args.site.hosts.names_hosts() { examine_hosts(&args.site)? } else { examine_lab(args.install) };
    for finding in &findings {
        match finding {
            Ok(text) => println!("ok       {text}"),
            Err(error) => println!("missing  {error:#}"),
        }
    }
    Ok(if findings.iter().all(Result::is_ok) { Exit::Held } else { Exit::TesterFailed })
}

fn examine_lab(install: bool) -> Vec<Result<String>> {
    let mut findings = vec![packages(install), lab::check_namespaces().map(|()| "user namespaces".into())];
    if findings.iter().all(Result::is_ok) {
        findings.push(trial_lab());
    }
    findings
}

fn packages(install: bool) -> Result<String> {
    let mut missing = lab::missing_packages(postgres::REQUIREMENTS)?;
    if install && !missing.is_empty() {
        let mut bash = Command::new(if nix::unistd::geteuid().is_root() { "env" } else { "sudo" });
        let status =
            bash.args(["bash", "-c", INSTALL_SCRIPT, "install"]).args(&missing).status().context("cannot run sudo")?;
        ensure!(status.success(), "{}: apt-get failed", missing.join(" "));
        missing = lab::missing_packages(postgres::REQUIREMENTS)?;
    }
    ensure!(
        missing.is_empty(),
        "{}. Install them, with no service started: shakedown doctor --install",
        missing.join(" ")
    );
    Ok("the packages of the lab and of PostgreSQL under Patroni".into())
}

/// Some kernels have namespaces, but no bridges, veth pairs or nftables.
fn trial_lab() -> Result<String> {
    let probe = format!("ssh -F ${}/ssh_config n1 /usr/sbin/nft add table inet doctor", lab::FOLDER_VARIABLE);
    let code = lab::run_beside(1, &["sh".into(), "-c".into(), probe.into()])?;
    ensure!(code == 0, "kernel support for a lab node. Try: sudo modprobe -a bridge veth nf_tables");
    Ok("a trial node starts, answers SSH and has nftables".into())
}

fn examine_hosts(site: &SiteArgs) -> Result<Vec<Result<String>>> {
    let database = (postgres::KIND.build)(&Default::default(), 2)?;
    let requirements = [Requirement::NODE, postgres::REQUIREMENTS].concat();
    let examine = |host| {
        let cluster = Cluster::connect(&[host], database.clone(), &site.cluster, Stop::default())?;
        let node = &cluster.nodes[0];
        let missing = node.missing(&requirements)?;
        let install =
            if missing.is_empty() { String::new() } else { format!("; a run will install {}", missing.join(" ")) };
        let shared = cluster
            .require_own_kernel(node)
            .err()
            .map(|error| format!("; no reboots or system clock faults, as {error}"));
        Ok(format!(
            "{}: SSH and root, peer address {}{install}{}",
            node.name,
            node.peer_address,
            shared.unwrap_or_default()
        ))
    };
    Ok(site.hosts.resolve().map_err(bad_input)?.into_iter().map(examine).collect())
}
