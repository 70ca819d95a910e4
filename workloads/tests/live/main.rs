//! The client and the workloads against real PostgreSQL servers on loopback.

mod careless;
mod dialects;
mod failover;
mod levels;
mod load;
mod outcomes;
pub mod postgres;
mod refused_begin;
mod relay;
mod run;
