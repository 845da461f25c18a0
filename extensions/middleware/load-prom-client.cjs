// CommonJS, and a literal `require` inside `try`, for the sake of bundlers: see `requirePeer`.
module.exports = () => {
  try {
    return { loaded: require("prom-client") };
  } catch (error) {
    return { error };
  }
};
