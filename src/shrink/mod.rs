//! Shrinking a failed run: [`reduce`] searches for a smaller plan, and a [`Rig`] tries each one.

pub mod reduce;
mod rig;
mod summary;

pub use rig::Rig;
pub use summary::Shrunk;
