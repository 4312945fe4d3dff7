// The publishing API, which is all that the console uses.

/** A failure, with the server's own sentence where it gave one. */
export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   * @param {string[]} warnings Those for which a strict upload was refused.
   */
  constructor(status, message, warnings = []) {
    super(message);
    this.status = status;
    this.warnings = warnings;
  }
}

/** @typedef {{ body?: Blob, message?: string, onProgress?: (share: number) => void }} Sending */

/** Requests with one token. */
export class Api {
  /**
   * @param {string} token
   * @param {(reason: string) => void} onInvalid Hears that the token is no longer good.
   */
  constructor(token, onInvalid) {
    this.token = token;
    this.onInvalid = onInvalid;
  }

  /**
   * By `XMLHttpRequest`, since `fetch` tells nothing of an upload's progress.
   * @template Answer
   * @param {string} method
   * @param {string} path What follows `/sites`.
   * @param {Sending} sending
   * @returns {Promise<Answer>}
   */
  call(method, path, { body, message, onProgress } = {}) {
    return new Promise((resolve, reject) => {
      const request = new XMLHttpRequest();
      request.open(method, `sites${path}`);
      request.responseType = "json";
      request.setRequestHeader("authorization", `Bearer ${this.token}`);
      if (message) {
        const bytes = new TextEncoder().encode(message);
        request.setRequestHeader("deploy-message", String.fromCharCode(...bytes));
      }
      request.upload.onprogress = ({ loaded, total }) => onProgress?.(loaded / total);
      request.onerror = () => reject(new ApiError(0, "The server does not answer."));
      request.onload = () => {
        const { status, response } = request;
        if (status < 300 && response) return resolve(response);
        const reason = response?.error ?? `The server answered with status ${status}`;
        if (status === 401) this.onInvalid(`${reason}.`);
        reject(new ApiError(status, `${reason}.`, response?.warnings));
      };
      request.send(body);
    });
  }
}

/** @param {string} host */
export const pathOf = (host) => `/${encodeURIComponent(host)}`;
