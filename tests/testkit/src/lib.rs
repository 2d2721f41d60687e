//! Throwaway servers and a raw RESP client for the tests and benchmarks.
