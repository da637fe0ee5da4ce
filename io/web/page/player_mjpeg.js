// Draws JPEG pictures. Where they come faster than they are decoded, the oldest are left out.

import { newScreen, resize } from "./screen.js";

const MOST_WAITING = 4;

class JpegPlayer {
  waiting = [];
  drawing = null;

  constructor(page) {
    Object.assign(this, { page, screen: newScreen("canvas").getContext("2d", { alpha: false }) });
  }

  write(data, note) {
    if (!note) return;
    this.waiting = [...this.waiting.slice(1 - MOST_WAITING), { data, note }];
    this.drawing ??= this.drawAll();
  }

  async drawAll() {
    while (this.waiting.length) {
      const { data, note } = this.waiting.shift();
      const image = await createImageBitmap(new Blob([data], { type: "image/jpeg" })).catch(() => null);
      if (image && this.screen.canvas.isConnected) {
        resize(this.screen.canvas, image.width, image.height);
        this.screen.drawImage(image, 0, 0);
        this.page.onPicture(note, image);
      }
      image?.close();
    }
    this.drawing = null;
  }

  setSound() {} // Motion JPEG has none.

  end() {
    return this.drawing;
  }

  close() {
    this.waiting = [];
  }
}

export async function prepare() {
  if (!window.createImageBitmap) throw new Error("This browser is too old for the page. Open /stream in it.");
}

export const newPlayer = (page) => new JpegPlayer(page);
